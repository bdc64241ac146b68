"""A step of the Gymnasium room against the bare NumPy for the same reading, in turns."""

import time

import gymnasium
import numpy as np

STEPS, TURNS = 2000, 15

for shape in (4, 4), (16, 16), (64, 64):
    env = gymnasium.make("risd_sim:risd/Room-v0", shape=shape)
    env.reset(seed=0)
    bench, rng = env.unwrapped.bench, np.random.default_rng(0)
    channel, values = bench.room.at(), np.array(bench.alphabet.values)
    cascade, direct = channel.cascaded()[..., 0].copy(), channel.h_d[0].conj()
    actions = [env.action_space.sample() for _ in range(STEPS)]

    def bare(action, cascade=cascade, direct=direct, values=values, rng=rng):
        fields = direct + cascade @ values[action]
        return 20 * np.log10(np.abs(fields)) + 0.5 * rng.standard_normal(1)

    seconds = np.zeros((TURNS, 2))
    for turn, side in np.ndindex(seconds.shape):
        step, began = (bare, env.step)[side], time.process_time()
        for action in actions:
            step(action)
        seconds[turn, side] = time.process_time() - began
    alone, ours = np.median(seconds, axis=0) / STEPS * 1e6
    print(f"{shape[0]} × {shape[1]}: {ours:.1f} µs against {alone:.1f}, {ours / alone:.2f} times")
