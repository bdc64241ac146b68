from ._bench import (
    ONE_BIT as ONE_BIT,
    LearningBench as LearningBench,
    strongest_pattern as strongest_pattern,
)
from ._catalogue import STUDIES as STUDIES, set_up as set_up
from ._run import run_studies as run_studies
from ._walk import Walk as Walk, World as World
from ._workers import cluster_workers as cluster_workers, local_workers as local_workers
