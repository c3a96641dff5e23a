"""Refuses covariates and subgroups that a period chart cannot take."""

from calwatch.charts.chart import chart_class
from calwatch.charts.errors import ChartInputError
from calwatch.charts.sample import Sample
from calwatch.config.chart import ChartSettings
from calwatch.config.methods import METHODS, methods_that


def check_columns(settings: ChartSettings, covariates: int, subgroups: int) -> None:
    """Refuse numbers of covariates and subgroups that the settings cannot chart."""
    if subgroups and not METHODS[settings.method].alternatives:
        raise ChartInputError(f"subgroups need method: {methods_that(lambda method: method.alternatives)}")
    if settings.known and len(settings.known.covariates) not in (0, covariates):
        raise ChartInputError(
            f"known.covariates has {len(settings.known.covariates)} coefficients, "
            f"but the episodes have {covariates} covariates"
        )
    chart_class(settings).check_size(settings, covariates)


def check_same_columns(sample: Sample, earlier: Sample) -> None:
    """Refuse episodes that have other numbers of covariates or subgroups than earlier ones had."""
    if sample.covariate_count != earlier.covariate_count or sample.subgroup_count != earlier.subgroup_count:
        raise ChartInputError(
            f"these episodes have {sample.covariate_count} covariates and {sample.subgroup_count} subgroups, "
            f"but earlier ones had {earlier.covariate_count} and {earlier.subgroup_count}"
        )
