"""What `nearpoint kernels fit` and `nearpoint kernels predict` do."""

import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
from sklearn.model_selection import StratifiedKFold

from nearpoint import kernels
from nearpoint._api.report.text import counted, printable, table
from nearpoint._cli import output as files
from nearpoint._cli.files.dataset import Columns, Dataset, Request, read_dataset, require_classes
from nearpoint._cli.files.numerals import parse
from nearpoint._cli.files.source import Source, listed, suggestion
from nearpoint._cli.model import Model, fit_model, load_model, save_model
from nearpoint._cli.terminal import activity, say, say_notes
from nearpoint._linalg.dense import Array
from nearpoint.kernels._budget import parse_memory

_KINDS: dict[str, Any] = {
    "gaussian": kernels.Gaussian,
    "laplacian": kernels.Laplacian,
    "polynomial": kernels.Polynomial,
    "linear": kernels.Linear,
}
_CLASSES_SHOWN = 10
_INTEGER = re.compile("0|-?[1-9][0-9]{0,17}")  # one that 64 bits hold, and give back as typed


def _kernel(specification: str) -> Any:
    name, _, number = specification.strip().lower().partition(":")
    try:
        if name not in _KINDS:
            raise ValueError(f"The kinds are {', '.join(_KINDS)}.{suggestion(name, _KINDS)}")
        if name == "linear" and number:
            raise ValueError("A linear kernel takes no number.")
        return _KINDS[name](*([click.FLOAT(number)] if number else []))
    except (ValueError, click.BadParameter) as error:
        raise click.BadParameter(f"{specification!r}. {error}", param_hint="--kernel") from None


def _read(path: Path, trained: Columns | None, settings: dict[str, Any]) -> tuple[Source, Dataset]:
    take = settings.pop
    request = Request(take("label"), take("ignore"), take("drop_incomplete"), trained)
    source = Source(path, from_command=True, **settings)
    with activity("reading"):
        return source, read_dataset(source, request)


def _check_output(output: Path, inputs: Sequence[Path], suffixes: Sequence[str] = ()) -> None:
    files.require_writable(output, suffixes)
    files.require_distinct(output, [Source(path).path for path in inputs])


def fit(
    data: Path,
    *,
    output: Path,
    specifications: Sequence[str],
    regularization: float,
    standardize: bool,
    folds: int | None,
    memory: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Fit, save and report."""
    chosen = [_kernel(specification) for specification in specifications] or None
    try:
        budget = None if memory is None else parse_memory(memory)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--memory") from None
    _check_output(output, [data])
    source, dataset = _read(data, None, settings)
    assert dataset.classes is not None  # a file without them is refused unless there is a model
    classes = require_classes(source, dataset.classes)
    places = {name: i for i, name in enumerate(classes)}
    codes = np.array([places[name] for name in dataset.classes])
    sizes = np.bincount(codes)
    if folds is not None and (folds > sizes.max() or np.sum(sizes > 1) < 2):
        raise source.error(f"the classes have too few rows for {folds} folds. Lower or drop --cv.")

    def fitted(rows: Any) -> Model:
        estimator = kernels.KernelDiscriminant(chosen, regularization, memory=budget, progress=True)
        features = dataset.features[rows]
        return fit_model(
            estimator, features, codes[rows], classes, dataset.columns, standardize=standardize
        )

    with activity("fitting"):
        model = fitted(slice(None))
    scores = None if folds is None else _cross_validated(fitted, dataset.features, codes, folds)
    save_model(model, output)
    say_notes(source.notes)
    estimator = model.estimator
    fields = {
        "rows": len(codes),
        "features": dataset.columns.width,
        "classes": dict(zip(classes, sizes.tolist(), strict=True)),
        "kernels": [repr(kernel) for kernel in estimator.kernels_],
        "weights": estimator.weights_,
        "storage": estimator.storage_,
        "duality_gap": estimator.duality_gap_,
        "fold_accuracies": scores,
    }
    say(files.to_json(fields) if as_json else _report(fields, standardize, output))


def _cross_validated(
    fitted: Callable[[Any], Model], features: Any, codes: Array, folds: int
) -> list[float]:
    """The accuracy on each fold. The scaling and the widths come from the other folds alone."""
    with warnings.catch_warnings():
        # A class with fewer rows than folds is simply absent from some of them.
        warnings.filterwarnings("ignore", "The least populated class")
        splits = list(StratifiedKFold(folds, shuffle=True, random_state=0).split(codes, codes))
    scores = []
    for number, (train, test) in enumerate(splits, 1):
        with activity(f"fold {number} of {folds}"):
            model = fitted(train)
            scores.append(float(model.estimator.score(model.scaled(features[test]), codes[test])))
    return scores


def _report(fields: dict[str, Any], standardized: bool, output: Path) -> str:
    classes = [f"{name} ({size:,})" for name, size in fields["classes"].items()]
    if len(classes) > _CLASSES_SHOWN:
        classes[_CLASSES_SHOWN:] = [f"and {len(classes) - _CLASSES_SHOWN:,} more"]
    shape = f"{counted(fields['rows'], 'row')}, {counted(fields['features'], 'feature')}"
    facts = [
        ("data", shape + (", standardised" if standardized else "")),
        ("classes", ", ".join(classes)),
        ("duality gap", f"{fields['duality_gap']:.1e}"),
    ]
    if scores := fields["fold_accuracies"]:
        spread = f"{len(scores)} folds, from {min(scores):.1%} to {max(scores):.1%}"
        facts.append(("accuracy", f"{np.mean(scores):.1%} cross-validated ({spread})"))
    weights = [f"{weight:.4f}" for weight in fields["weights"]]
    rows = [
        ("kernel", "weight", "storage"),
        *zip(fields["kernels"], weights, fields["storage"], strict=True),
    ]
    return "\n".join(
        [*table(facts, "<<"), "", *table(rows, "<><"), "", f"Wrote {printable(output)}."]
    )


def _true_classes(
    source: Source, dataset: Dataset, model: Model, *, named: bool
) -> list[str] | None:
    """The classes to score against, if the file has any that the model knows."""
    known = set(model.classes)
    # A class that is spelt in another way, as 1.50 for 1.5, is the one with its value.
    values = [parse(name) for name in model.classes]
    same = {
        name: model.classes[values.index(value)]
        for name in set(dataset.classes or []) - known
        if (value := parse(name) or parse(name, ",")) is not None and values.count(value) == 1
    }
    if same:
        source.note(f"the classes {listed(sorted(same))} are matched to the model's by value.")
        dataset = dataset._replace(classes=[same.get(c, c) for c in dataset.classes or []])
    unseen = [name for name in dataset.classes or [] if name not in known]
    if not dataset.classes or not unseen:
        return dataset.classes
    shown = listed(list(dict.fromkeys(unseen)))
    # A column taken for the classes only because it is one too many may be a feature.
    guessed = not (named or dataset.columns.class_name) and dataset.columns.index_base is None
    if guessed and 2 * len(unseen) > len(dataset.classes):
        raise source.error(
            f"there is one column more than the model's features, but {shown} are not its "
            "classes. Leave the extra column out with --ignore, or name the classes with --label."
        )
    source.note(f"the model was not fitted on the classes {shown}.")
    return dataset.classes if len(unseen) < len(dataset.classes) else None


def predict(
    path: Path,
    data: Path,
    *,
    output: Path | None,
    probabilities: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Classify, and print or save the classes."""
    if output is not None:
        _check_output(output, [path, data], files.SUFFIXES)
    model = load_model(path)
    named = settings["label"] is not None
    source, dataset = _read(data, model.columns, settings)
    truth = _true_classes(source, dataset, model, named=named)
    with activity("predicting"), np.errstate(over="ignore"):
        chances = model.estimator.predict_proba(model.scaled(dataset.features))
    predicted = [model.classes[code] for code in chances.argmax(axis=1)]
    fields: dict[str, Any] = {"predicted": predicted, "classes": model.classes}
    header: list[str] = ["class"]
    rows: list[list[Any]] = [[name] for name in predicted]
    if probabilities:
        fields["probabilities"] = chances
        header += [f"P({name})" for name in model.classes]
        rows = [row + values for row, values in zip(rows, chances.tolist(), strict=True)]
    if dataset.row_names is not None:
        fields["labels"], header = dataset.row_names, ["name", *header]
        rows = [[name, *row] for name, row in zip(dataset.row_names, rows, strict=True)]
    rows = [header, *rows] if len(header) > 1 else rows
    if truth is not None:
        right = sum(map(str.__eq__, predicted, truth))
        fields["accuracy"] = right / len(predicted)
    if output is not None:
        whole = all(map(_INTEGER.fullmatch, model.classes))
        array = chances if probabilities else np.array(predicted).astype(np.int64 if whole else str)
        files.write(output, array, rows, fields)
    say_notes(source.notes)
    if as_json:
        say(files.to_json(fields))
        return
    if output is None:
        shown = ([printable(c) if isinstance(c, str) else c for c in row] for row in rows)
        say(files.csv_text(shown).removesuffix("\n"))
    else:
        say(f"Wrote {printable(output)}.")
    if truth is not None:
        score = f"Accuracy: {fields['accuracy']:.1%} ({right:,} of {len(predicted):,})"
        say(score, err=output is None)
