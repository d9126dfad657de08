"""Results as the rows of a Markdown table."""

HEADING = "| Measure | Result | Target | |\n| --- | --- | --- | --- |"


def row(measure: str, result: str, target: str = "", met: bool | None = None) -> None:
    print(f"| {measure} | {result} | {target} | {'' if met is None else 'met' if met else 'MISSED'} |", flush=True)
