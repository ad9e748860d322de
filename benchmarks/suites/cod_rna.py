"""The whole of cod-rna, where one Gram matrix would take 28 GB, with the default memory budget."""

from benchmarks.runner import Runner
from benchmarks.suites.kernels import against_svc


def run(bench: Runner) -> None:
    fitting, predicting, memory, accuracy = against_svc(bench, *bench.pick((None, None), (90, 90)))
    bench.target("Fitting all of cod-rna, time over `SVC`'s", "≤", 2, [fitting])
    bench.target("Predicting its test file, time over `SVC`'s", "≤", 1, [predicting])
    bench.target("The fit's peak memory", "≤", 8, [memory], "GB")
    bench.target("Accuracy on the test file", "≥", None, [accuracy], "%")
