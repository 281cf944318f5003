"""Analysing a stored run again. The run is not altered: each unit gets one more result."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from bench.config.bench_file import BenchFile
from bench.config.site import Site
from bench.station.conclusion import Conclusion, conclude_run, run_provenance
from bench.station.folders import result_folder
from bench.station.records import add_analysis, operator_name
from bench.station.resuming import stored_job
from bench.store.database import Store
from bench.store.runs import StoredRun
from estimators import DataError
from reports.result import no_verdict


def reanalyse(
    bench: BenchFile,
    name: str,
    procedure: str | None,
    settings: Mapping[str, object],
    limits: Path | None,
    site: Site,
    serial: str | None,
    out: Path | None,
    height_m: float | None = None,
    *,
    reason: str = "",
) -> list[Conclusion]:
    """With the settings, limits and site that the run recorded, except where others are given."""
    with Store(bench.store, create=False) as store:
        run = StoredRun.find(store, name)
        job = stored_job(run, procedure, settings, limits)
        site = run.setup.site.overridden(site.gravity_m_s2, site.latitude_deg, height_m)
        units = [unit for unit in run.setup.units if serial in (None, unit.serial)]
        if not units:
            raise DataError(
                f"run {run.id} has no unit {serial}. It has {', '.join(u.serial for u in run.setup.units)}."
            )
        conclusions = []
        for unit in units:
            done = len(run.finished_steps(unit.source))
            doubts = [f"Only {done} of the run's {run.setup.steps} steps were finished."] * (done < run.setup.steps)
            try:
                conclusion = conclude_run(run, unit, job, site, doubts)
            except DataError as error:
                if len(units) == 1:
                    raise
                conclusions.append(Conclusion(no_verdict(run_provenance(run, unit, job), str(error))))
                continue
            by, publish = operator_name(bench.station.operator), bench.mqtt is not None
            conclusion = replace(conclusion, result=add_analysis(run, conclusion.result, reason, by, publish=publish))
            folder = result_folder(run, unit, out)
            conclusions.append(conclusion.written(folder if out else folder / conclusion.result.id))
        return conclusions
