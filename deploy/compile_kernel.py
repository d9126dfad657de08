"""Takes every kind of detector through a change and loads the kernels for points, so that the image has all compiled.

Nothing is then compiled at a start, which lets the root file system be read-only.
"""

from itertools import islice, product
from typing import get_args

from riocpd_core import DetectorConfig, create_detector, load_detector
from riocpd_core.adaptive.kernel import prime
from riocpd_core.adaptive.state import NEW_KEY
from riocpd_core.adaptive.tuning import Tuning, make_plan
from riocpd_core.config import Metric, Profile
from riocpd_core.simulation import Fault, simulate_gaussian
from worker.detection.preload import load_point_kernels

FAULTS = [Fault(300, "level", "m0", until=400), Fault(600, "spread", "m1"), Fault(900, "correlation", "m2", size=-1)]
NARROW_AND_WIDE = 6, 12

for profile, metric, width in product(get_args(Profile), get_args(Metric), NARROW_AND_WIDE):
    config = DetectorConfig(profile=profile, metric=metric)
    run = simulate_gaussian(1200, FAULTS, metrics=width)
    detector = create_detector(config)
    detector.update_many(run.values, run.names)
    detector = load_detector(detector.to_bytes(), config)
    for sample in islice(run.samples(), 100):
        detector.update(sample)

prime(NEW_KEY.copy(), make_plan(DetectorConfig(), Tuning(), []), 0)  # For state of version 1.
load_point_kernels()
