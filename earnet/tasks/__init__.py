"""What is asked of a decoder, and how its answers are judged: classes, a number or a waveform.

`task` is what each defines, and `evidence` holds the tests that they share.

May import: data and all below it.
"""

from earnet.data.spec import Spec
from earnet.tasks.classes import Accuracy, BalancedAccuracy, Classes
from earnet.tasks.continuous import Continuous, Correlation
from earnet.tasks.detection import Auc, Detection
from earnet.tasks.task import Metric, Task
from earnet.tasks.tracking import Tracking

TASKS: dict[str, type[Task]] = {
    task_class.name: task_class for task_class in (Classes, Detection, Continuous, Tracking)
}
# By name, to show a stored score.
METRICS: dict[str, Metric] = {
    metric.name: metric for metric in (Accuracy(), BalancedAccuracy(), Auc(["", ""]), Correlation())
}


def task_of(spec: Spec) -> Task:
    """The task whose columns a decoder writes. Detection has those of classes."""
    if spec.talkers:
        return Tracking(spec.classes)
    return Classes(spec.classes) if spec.classes else Continuous([])
