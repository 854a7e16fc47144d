"""The formulas that hold for any problem: in matrices, for the propagation of errors, and for ellipses."""

from collections.abc import Iterable

from symadj.worksheet.sections.sheet import Worksheet
from symadj.worksheet.typesetting.document import Block, Blocks, Heading, Paragraph, formulas, lead
from symadj.worksheet.worked.chain_formulas import ChainFormulas

IN_MATRICES = {
    "observation-equations": [
        r"\mathbf v = \mathbf A\mathbf x - \mathbf l,\qquad \mathbf N = \mathbf A^\top\mathbf P\mathbf A",
        r"\mathbf N\mathbf x = \mathbf A^\top\mathbf P\mathbf l,\qquad \mathbf Q_{xx} = \mathbf N^{-1}",
    ],
    "constrained": [
        r"\mathbf v = \mathbf A\mathbf x - \mathbf l,\qquad \mathbf C\mathbf x + \mathbf g = \mathbf 0",
        r"\mathbf A^\top\mathbf P\mathbf A\mathbf x + \mathbf C^\top\mathbf k = \mathbf A^\top\mathbf P\mathbf l",
    ],
    "conditions": [
        r"\mathbf B\mathbf v + \mathbf w = \mathbf 0,\qquad \mathbf M = \mathbf B\mathbf Q\mathbf B^\top",
        r"\mathbf M\mathbf k + \mathbf w = \mathbf 0,\qquad \mathbf v = \mathbf Q\mathbf B^\top\mathbf k",
    ],
    "general": [
        r"\mathbf B\mathbf v + \mathbf A\mathbf x + \mathbf w = \mathbf 0,\qquad \mathbf M = \mathbf B\mathbf"
        r" Q\mathbf B^\top",
        r"\mathbf A^\top\mathbf M^{-1}\mathbf A\mathbf x = -\mathbf A^\top\mathbf M^{-1}\mathbf w",
        r"\mathbf k = -\mathbf M^{-1}(\mathbf A\mathbf x + \mathbf w),\qquad \mathbf v = \mathbf Q\mathbf"
        r" B^\top\mathbf k",
    ],
}


def in_matrices(sheet: Worksheet, kind: str) -> Blocks:
    """How to go on from the linear equations, where no closed form is short."""
    yield Heading("The equations to solve")
    yield lead(f"With the coefficients as matrices, the least ${sheet.pvv}$ asks for")
    yield formulas(*IN_MATRICES[kind])
    yield Paragraph(
        "The step is repeated from its result until nothing changes. Then the error of unit weight is"
        rf" ${sheet.m0} = \sqrt{{{sheet.pvv}/{sheet.r}}}$, where ${sheet.r}$ is the redundancy. A weight coefficient"
        rf" ${sheet.Q}$ gives the standard error"
        rf" ${sheet.sigma0 if sheet.model.a_priori else sheet.m0}\sqrt{{{sheet.Q}}}$."
    )


def law_of_propagation(chain: ChainFormulas, values: Iterable[Block]) -> Blocks:
    """`values` give the numbers of the names in the differentials."""
    sheet, model = chain.sheet, chain.sheet.model
    if not model.functions:
        return
    yield Heading("Functions" if model.equations else "The law of propagation")
    if blocks := chain.function_blocks():
        at = "adjusted" if model.equations else "measured"
        yield lead(f"Small changes ${sheet.delta}$ of the {at} values pass on as follows{sheet.in_si_units}:")
        yield from (*blocks, *values)
    if model.equations:
        yield Paragraph(
            r"With a function's derivatives $\mathbf g$, and the weight coefficients $\mathbf Q$ of what it reads, its"
            r" own is $\mathbf g^\top\mathbf Q\,\mathbf g$."
        )
        return
    f, sigma = sheet.names.own("f"), sheet.sigma
    is_correlated = model.correlations or any(map(model.has_weight_matrix, model.observations))
    mixed = rf" + 2\sum_{{i<j}} \operatorname{{corr}}_{{ij}}\,{f}_i {sigma}_i\,{f}_j {sigma}_j" * bool(is_correlated)
    yield lead(f"A function changes by a sensitivity ${f}$ times the change of each observation. Its standard error is")
    yield formulas(sheet.indexed(rf"\sqrt{{\sum_i ({f}_i {sigma}_i)^2{mixed}}}"))


def ellipse_formulas(sheet: Worksheet, unit: str) -> Blocks:
    """`unit` is the error of unit weight."""
    q = sheet.Q
    phi = sheet.names.own(r"\varphi")
    yield lead(f"The semi-axes, and the major one's angle ${phi}$ from the first axis towards the second, are")
    root = rf"\sqrt{{({q}_{{11}} - {q}_{{22}})^2 + 4 {q}_{{12}}^2}}"
    yield formulas(
        rf"\text{{major}}^2,\ \text{{minor}}^2 = \tfrac12 {unit}^2\Bigl({q}_{{11}} + {q}_{{22}} \pm {root}\Bigr),"
        rf"\qquad \tan 2{phi} = \frac{{2"
        f" {q}_{{12}}}}{{{q}_{{11}} - {q}_{{22}}}}"
    )
