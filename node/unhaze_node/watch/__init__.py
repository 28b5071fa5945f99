"""The drop-folder daemon.

`daemon` runs one loop, which alone writes the `ledger` and never opens a picture. `scanning` tells
the ledger what is in the inbox, prompted by `events`. Files that have settled go as `orders` to a
`pool` of processes, each a `worker` that takes one step: `publishing` or `archiving`. `verdicts`
records how each step ended. Every step can be taken again after a kill at any instant.
"""
