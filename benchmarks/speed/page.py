"""The benchmark's results as a page and a chart."""

from pathlib import Path

from speed import real_acs
from speed.jobs import ASEC, SASS, Job, Keys
from speed.rivals import VIM_PASSES
from speed.timings import REJECTION_SIZES, TRIES
from validity.tables import markdown_table

_SIZES = {"sass": ("SASS", SASS), "asec": ("CPS ASEC", ASEC)}
_COMMANDS = {
    "help": "`hotdeck --help`",
    "check": "`hotdeck check` on the demo",
    "demo": "`hotdeck demo`",
    "first": "`hotdeck demo` the first time, when it compiles its kernels (one run)",
    "empty": "for scale: an empty Prefect flow",
    "small": "`hotdeck.run` on 1,000 records × 2 items × 32 replicates (median of 50)",
}


def write_page(results: Keys, docs: Path) -> None:
    text = f"""# Measured speed

`cd benchmarks && python -m speed` writes this page.
[Performance](performance.md) describes the jobs and reads the results.
The machine has {results["hardware"]}.
A job's size is records × items × replicates. The kernels are compiled beforehand. Memory is the process's peak.

## A CPS-style chain: {_size(ASEC)}

{_chain(results["chain"])}
pandas uses one core and skips the edits. It gives the standard errors of the last row to 1e-9.

## Independent items: re-imputation and tables, beside other tools

![Seconds for each tool, on a logarithmic scale](speed.svg)

{_rivals(results)}
hotdeck uses all cores, and its time is the least of {TRIES}, or of as many as begin in a minute.
The others use one core. pandas gives the same standard errors to 1e-9.
VIM's time is that of {VIM_PASSES} passes, scaled to one for each item and replicate.
It and the bare loop collapse no cell and make no table.

## Independent items at CPS ASEC size, varied

{_variations(results["variations"])}
## An edit that rejects 99% of the donors

{_rejections(results["rejections"])}
Each time is that of one `hotdeck.run`, with 24 replicates. The file is one cell, and a fifth of it are recipients.

## The bias check, at CPS ASEC size

{_bias_check(results["bias"])}
Each time is the least of {TRIES}.

## The whole flow, from Parquet to release

{_flow(results["acs"])}
Each stage has its time, and the peak memory up to its end. The total includes starting Python and Prefect.

## Fixed costs

{markdown_table(["what", "time"], [[text, f"{results['commands'][key]:.2f} s"] for key, text in _COMMANDS.items()])}"""
    (docs / "speed-results.md").write_text(text, "utf-8")
    _draw(results, docs / "speed.svg")


def _size(job: Job) -> str:
    return f"{job.records:,} × {job.items} × {job.replicates}"


def _seconds(seconds: float) -> str:
    return f"{seconds:,.{1 if seconds < 100 else 0}f} s"


def _memory(size: int) -> str:
    return f"{size / 1e9:.1f} GB"


def _chain(seconds: Keys) -> str:
    jobs = {
        "pandas": "pandas: re-imputation and tables",
        "sequential": "hotdeck: re-imputation and tables",
        "whole": "hotdeck: a whole `hotdeck.run`, without the bias check",
        "random": "hotdeck: re-imputation and tables, with the random deck",
        "without edits": "hotdeck: re-imputation and tables, without the edits",
    }
    rows = [
        [text, _seconds(seconds[key]), f"{seconds['pandas'] / seconds[key]:.1f}"]
        for key, text in jobs.items()
    ]
    return markdown_table(["job", "time", "times as fast as pandas"], rows)


def _rejections(by_deck: Keys) -> str:
    rows = [[deck, *(f"{each:.2f} s" for each in seconds.values())] for deck, seconds in by_deck.items()]
    return markdown_table(["deck", *(f"{size:,} records" for size in REJECTION_SIZES)], rows)


def _rivals(results: Keys) -> str:
    def entry(found: Keys, tool: str) -> str:
        seconds, ours = found[tool]["seconds"], found["hotdeck"]
        ratio = seconds / ours["seconds"]
        beside = (
            _memory(ours["bytes"])
            if tool == "hotdeck"
            else f"{ratio:,.{1 if ratio < 100 else 0}f} times as long"
        )
        return f"{_seconds(seconds)}, {beside}"

    headings = ["tool", *(f"{name} size: {_size(job)}" for name, job in _SIZES.values())]
    return markdown_table(
        headings, [[tool, *(entry(results[part], tool) for part in _SIZES)] for tool in results["asec"]]
    )


def _variations(found: Keys) -> str:
    plain = found["as it is"]["seconds"]
    rows = [
        [name, _seconds(each["seconds"]), f"{each['seconds'] / plain:.2f}", _memory(each["bytes"])]
        for name, each in found.items()
    ]
    return markdown_table(["job", "time", "over the first", "memory"], rows)


def _bias_check(found: Keys) -> str:
    rows = [
        [way, _seconds(each["without"]), _seconds(each["with"]), f"{each['with'] / each['without'] - 1:.0%}"]
        for way, each in found.items()
    ]
    return markdown_table(["run", "without the check", "with it", "added"], rows)


def _flow(found: Keys) -> str:
    runs = [found["a tenth"], found["whole"]]
    rows = [
        [
            stages[0]["stage"],
            *(f"{_seconds(each['seconds'])}, {_memory(each['peak_bytes'])}" for each in stages),
        ]
        for stages in zip(*(run["stages"] for run in runs), strict=True)
    ]
    total = ["**total**", *(f"**{_seconds(run['seconds'])}, {_memory(run['bytes'])}**" for run in runs)]
    return markdown_table(["stage", "a tenth of the records", f"ACS: {real_acs.SIZE}"], [*rows, total])


def _draw(results: Keys, path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 2.4), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for panel, (part, (name, job)) in zip(panels, _SIZES.items(), strict=True):
        seconds = {tool: each["seconds"] for tool, each in results[part].items()}
        panel.scatter(list(seconds.values()), list(seconds), color=["#1f5fa8", *["0.45"] * 3])
        for tool, each in seconds.items():
            panel.annotate(_seconds(each), (each, tool), (7, 0), textcoords="offset points", va="center")
        panel.set(xscale="log", xlabel="seconds", title=f"{name} size: {_size(job)}", ylim=(3.5, -0.5))
        panel.margins(x=0.22)
        panel.spines[["top", "right"]].set_visible(False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "speed"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
