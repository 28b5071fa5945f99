"""The generator of scenes with known haze."""

import numpy as np

from unhaze.scenes import Scene


def test_strips_of_a_scene_are_the_scene():
    scene = Scene(50, 70, seed=3)
    assert np.array_equal(np.concatenate([scene.hazy(0, 21), scene.hazy(21, 50)]), scene.hazy())


def test_a_seed_gives_one_scene_at_every_size():
    reduced = Scene(600, 900).hazy().reshape(200, 3, 300, 3, 3).mean(axis=(1, 3))
    assert np.abs(reduced - Scene(200, 300).hazy()).mean() < 0.02
    assert np.abs(reduced - Scene(200, 300, seed=1).hazy()).mean() > 0.05


def test_the_haze_is_as_stated():
    scene = Scene(40, 60, haze=0.3, unevenness=0, airlight=(1, 0.9, 0.8))
    assert np.allclose(scene.hazy(), 0.7 * scene.clear() + 0.3 * np.array([1, 0.9, 0.8]), atol=1e-6)
