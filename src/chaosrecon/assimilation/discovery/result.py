"""Equations that were found in a record."""

import dataclasses
import re
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from ..._checks import listing
from ...errors import InputError
from ...io.atomic import PathLike, replacing
from ...systems.evidence import Evidence
from ..calibration.result import Calibrated
from ..calibration.summary import closing, with_error
from . import writing
from .rule import Rule

DISCOVERED = "discovered"


class Discovered(Calibrated):
    """What `discover` returns: a `Calibrated` whose rule is its terms.

    Its components are the measured columns, and then the hidden variables h1, h2 and so on.

    Attributes
    ----------
    verdict : str
        "discovered" or "does not fit". Equations that do not fit have no terms or exponents.
    terms : xarray.Dataset
        Along `term`: its `equation`, `formula`, `coefficient` and `stderr`. A coefficient with no
        error fixes the scale of a hidden variable.
    params : dict
        Every number by name: the coefficients c1, c2, …, in the order of `terms`; w1, w2, … within
        a kink, a tanh or a sine; and origin1, … where a column's zero is not that of its equations.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> x = cr.observe(cr.trajectory(cr.systems.logistic(3.8), 1000), noise=0.01)
    >>> cr.discover(x).terms.formula.values.tolist()
    ['x', 'x**2']
    """

    @property
    def rule(self) -> Rule:
        return self.equations.rule  # type: ignore[attr-defined]

    @property
    def terms(self) -> xr.Dataset:
        rule, style = self.rule, self._style(str, lambda name: f"{self.params[name]:.4g}")
        formulas, width = writing.formulas(rule, style), rule.library.width
        rows = [
            (
                self.components[at // width],
                formulas[at % width],
                float(self.params[name]),
                self.stderr.get(name, 0.0),
            )
            for at, name in rule.names.items()
            if at < len(self.components) * width
        ]
        kinds = {"equation": str, "formula": str, "coefficient": float, "stderr": float}
        each = enumerate(kinds.items())
        return xr.Dataset(
            {k: ("term", np.array([row[i] for row in rows], kind)) for i, (k, kind) in each}
        )

    def source(self, path: PathLike | None = None) -> str:
        """A Python file that defines these equations as `system`, to read, edit and run.

        A term of your own is code, so the file only marks the place for it.

        Parameters
        ----------
        path : path, optional
            Where to write it. The text is returned in any case.

        Examples
        --------
        >>> import chaosrecon as cr
        >>> x = cr.observe(cr.trajectory(cr.systems.logistic(3.8), 1000), noise=0.01)
        >>> print(cr.discover(x).source().splitlines()[10].strip())
        p['c1'] * x + p['c2'] * x**2,
        """
        if not self.fits:
            raise InputError(f"There are no equations to write. {self.report.doubts[0]}")
        text = writing.source(self)
        if path is not None:
            with replacing(path) as draft:
                draft.write_text(text, encoding="utf-8")
        return text

    def _style(
        self, name: Callable[[str], str], number: Callable[[str], str], **rest: str
    ) -> writing.Style:
        library = self.rule.library
        names = [*self.components, *library.inputs, *(one for one, _ in library.own)]
        return writing.Style([*map(name, names)], number, **rest)

    def _with_error(self, name: str) -> str:
        value = float(self.params[name])
        if self.changed or name not in self.stderr:
            return f"{value:.6g}"
        return "-" * (value < 0) + f"({with_error(abs(value), self.stderr[name])})"

    def _lines(self) -> Iterator[str]:
        if not self.fits:
            yield from self.report.doubts
            return
        yield from [f"Equations for {listing(self.observed)}:", ""]
        each = writing.sums(self.rule, self._style(str, self._with_error, times=" ", power="{}^{}"))
        for name, right in zip(self.components, each, strict=True):
            yield (
                f"  next {name} = {right}"
                if self.rule.library.discrete
                else f"  d{name}/dt = {right}"
            )
        if hidden := self.components[len(self.observed) :]:
            yield ""
            yield (
                f"Hidden variables ({listing(hidden)}) are known only up to a change of variables: "
                "any scale, sign or shift, or a mixture with the other variables, fits as well. "
                "A number with no error fixes a scale. The exponents do not depend on the choice."
            )
        yield from ["", *self.findings] if self.findings else ()
        yield from () if self.changed else closing(self)

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def __repr__(self) -> str:
        state = f"{self.terms.sizes['term']} terms" if self.fits else self.verdict
        return f"Discovered({listing(self.components, 6)}; {state})"

    def _repr_latex_(self) -> str | None:
        def number(name: str) -> str:
            text = self._with_error(name).replace("±", r"\pm")
            return re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text)

        marks = {"times": r"\,", "power": "{{{}}}^{}", "call": r"\operatorname{{{}}}({})"}
        style, left = self._style(writing.typeset, number, **marks), r"\dot{{{}}}"
        left = r"\text{{next }}{}" if self.rule.library.discrete else left
        pairs = zip(style.names, writing.sums(self.rule, style), strict=False)
        rows = r" \\ ".join(f"{left.format(name)} &= {right}" for name, right in pairs)
        return rf"$$\begin{{aligned}} {rows} \end{{aligned}}$$" if self.fits else None

    @property
    def _evidence(self) -> Evidence:
        evidence = super()._evidence
        return dataclasses.replace(evidence, replicas=evidence.replicas * self.fits)

    def _on_clock(self, data: xr.Dataset) -> xr.Dataset | None:
        # Samples without times are one unit apart, as those were in which the equations were found.
        if self.time_unit == "sample" == data.attrs["time_unit"]:
            return data.assign_attrs(time_unit="time unit")
        return super()._on_clock(data)
