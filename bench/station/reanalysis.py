"""Analysing a stored run again. The run is not altered: each unit gets one more result."""

from collections.abc import Mapping
from pathlib import Path

from bench.config.bench_file import BenchFile
from bench.config.site import Site
from bench.station.conclusion import Conclusion, conclude_run, run_provenance
from bench.station.folders import result_folder
from bench.station.resuming import stored_job
from bench.store.database import Store
from bench.store.results import add_result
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
) -> list[Conclusion]:
    """With the settings, limits and site that the run recorded, except where others are given."""
    with Store(bench.store, create=False) as store:
        run = StoredRun.find(store, name)
        job = stored_job(run, procedure, settings, limits)
        site = run.setup.site.overridden(site.gravity_m_s2, site.latitude_deg)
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
            add_result(store, conclusion.result, publish=bench.mqtt is not None)
            folder = result_folder(run, unit, out)
            conclusions.append(conclusion.written(folder if out else folder / conclusion.result.id))
        return conclusions
