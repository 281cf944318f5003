"""Processor time of `free-pose` against the number of simulated poses: python -m benchmarks.free_pose_speed [N ...]"""

import sys
import time

import numpy as np

from procedures import Mount
from procedures._poses.hand_log import placing
from procedures.calibration.free_pose import FreePoseSettings, analyse
from tests.procedures.calibration import played


def hand_log(count):
    rng = np.random.default_rng(0)
    ups = rng.normal(size=(count, 3))
    poses = [Mount("", text="", rotation=placing(up / np.linalg.norm(up), k), record_s=3) for k, up in enumerate(ups)]
    return played.as_file(played.play(poses, played.random_accelerometer(rng, white_mg=0.1), played.random_gyro(rng)))


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or (200, 700, 2000)):
        inputs = hand_log(count)
        began = time.process_time()
        analyse(inputs, FreePoseSettings())
        seconds = time.process_time() - began
        print(f"{count:5} poses: {seconds:6.2f} s, {1e3 * seconds / count:.1f} ms each")
