"""Campaigns on raw tables that are held as data frames, to be tampered with."""

import pyarrow as pa

from benchmarks import truth
from bmp_core.campaign.assembly import assemble
from bmp_core.campaign.fitting import FitOptions, fit_campaign
from bmp_core.campaign.ingest import Ingester
from bmp_core.campaign.loading import load_campaign
from bmp_core.campaign.snapshots import Snapshots

QUICK = "[analysis]\nbacktest = false\n[fit]\nstarts = 4\n"  # further keys of [fit] may follow
ONE = QUICK + "segments = 1\n"


def campaign(folder, settings, **frames):
    tables = {
        name: frame if isinstance(frame, pa.Table) else pa.Table.from_pandas(frame, preserve_index=False)
        for name, frame in frames.items()
    }
    return truth.write(folder, settings, **tables)


def findings_of(folder, day=truth.DAY):
    return fit_campaign(str(folder), FitOptions({}, {}, None, (), day))


def data_of(folder, day=truth.DAY):
    """The occasions and what was assumed of them, with no fit."""
    source = assemble(Snapshots(load_campaign(folder)), day)
    return source.data, " ".join(source.parts.faults.assumptions + source.parts.faults.warnings)


def fingerprint_of(folder, day=truth.DAY):
    return Ingester(load_campaign(folder)).fingerprint(day)


def coefficient(fit, name):
    """By segment: the values, and their standard errors."""
    column = fit.coefficients.features.index(name)
    return fit.coefficients.values[:, column], fit.coefficients.standard_errors[:, column]
