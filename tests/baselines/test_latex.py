"""Users' text in LaTeX tables."""

from cfgym_baselines.evaluation.reports.latex import latex_table


def test_greek_and_mathematical_signs_become_commands():
    table = latex_table([{"method": "α-fair Δ Α ά λ₂≤µ é"}], ["method"], [])
    expected = r"$\alpha$-fair $\Delta$ $A$ $\alpha$ $\lambda$$_2$$\leq$$\mu$ é \\"
    assert expected in table.splitlines()
