"""The average of z over a row's neighbouring records, with weights exp(−d²/2h²) or exp(−d/h)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from nestgam_cli.arrays import Array, consecutive, is_constant, weighted_mean, weighted_spread
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.errors import InputError
from nestgam_cli.graph import Constant, Node, Parameters, combine
from nestgam_cli.rows import Rows
from nestgam_cli.support.machine import require_memory
from nestgam_cli.support.pace import expect_seconds
from nestgam_cli.support.parallel import in_order
from nestgam_cli.transforms.bandwidths import LOG_BANDWIDTH_SPREAD, SHAPES, Isotropic
from nestgam_cli.transforms.base import Function, Neighbourhood, Quantity, Transformation
from nestgam_cli.transforms.entries import Entries
from nestgam_cli.transforms.kernel_sums import kernel_sums
from nestgam_cli.transforms.neighbours import nearest, widest_group
from nestgam_cli.transforms.softmax_average import Neighbourhoods, softmax_average

EARTH_RADIUS_KM = 6371.0088
CLEAR_EFFECT = 0.01  # the p-value below which an effect's direction is more than noise
_TABLE_SIZE = 30_000  # neighbours × rows in one piece of work, which then stays in the cache
_WIDEST_MUTUAL = 0.2  # of the distance to the farthest record; a wider kernel is nearly flat
# A row is remote if its nearest record is further than that of this share of the training rows. A few in any table
# are, so a warning needs ten times as many.
_NOT_REMOTE, _MANY_REMOTE = 0.99, 0.1

_SECONDS_PER_PAIR = 1e-6  # of a row and a record, over a whole fit: 3,000 rows of all records take 9 s


@dataclass(frozen=True)
class _Found:
    """Each row's neighbours, as positions among the records."""

    places: Array  # (coordinates, rows)
    record_places: Array
    record_values: Array
    record_positions: Array  # in their table
    neighbours: Array  # (rows, neighbours), padded with -1


@dataclass(eq=False)
class KernelAverage(Transformation):
    """All but the options and the figures."""

    value: str
    over: list[str]
    neighbours: int | None
    shape: str
    varying: Entries
    geographic: bool = False
    match: str | None = None
    before: str | None = None
    start: list[float] | None = None
    fixed: list[float] | None = None
    leaves_out_own: bool = False
    mean: float = 0.0
    place_scale: Array = field(default_factory=lambda: np.zeros(0))  # what counts as equally far, by coordinate
    typical: Array = field(default_factory=lambda: np.zeros(0))
    log_reach: float = 0.0  # from the typical bandwidth to the farthest neighbours, and to the nearest
    centre: Array = field(default_factory=lambda: np.zeros(0))
    scale: Array = field(default_factory=lambda: np.zeros(0))
    width: int = 0  # the most neighbours that a training row has
    profile: str = "gaussian"
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))  # of the scaled columns of `varying`
    remote: float | None = None  # the distance to the nearest record, in `place_scale`, beyond which a row is remote

    @property
    def label(self) -> str:
        return f"{self.name}({self.value})"

    @property
    def subject(self) -> str:
        """What is averaged, for titles."""
        return self.value

    def reads_response(self, rows: Rows) -> bool:
        expressions = filter(None, (*self.over, self.match, self.before))
        return self.varying.reads_response(rows) or any(map(rows.reads_response, expressions))

    @property
    def neighbourhood(self) -> Neighbourhood | None:
        return Neighbourhood(self.over, self.match, self.before) if self.leaves_out_own else None

    @property
    def mutual_average(self) -> str | None:
        return self.value if self.leaves_out_own and not self.before else None

    @property
    def numbers_per_row(self) -> float:
        return super().numbers_per_row + self.width * (3 + len(self.kernel.parameters()))

    def screen(self, rows: Rows) -> None:
        for expression in filter(None, (*self.over, self.before)):
            rows.require(expression)
        if self.match:
            rows.require(self.match, as_labels=rows.is_text(self.match))
        self.varying.screen(rows)
        rows.exclude(self._has_no_average(rows), f"no record of {self.value} to average")

    def _has_no_average(self, rows: Rows) -> Array:
        if self.match or self.before:
            return self._find(rows, 1).neighbours[:, 0] < 0  # one neighbour is enough to tell
        return np.full(len(rows), len(self._records(rows)) <= self.leaves_out_own)

    def _records(self, rows: Rows) -> Rows:
        return rows.records(self.value, self.over, self.match, self.before)

    def _places(self, rows: Rows) -> Array:
        places = np.nan_to_num([rows.numbers(expression) for expression in self.over], posinf=0, neginf=0)
        if self.geographic and (np.abs(places).max(axis=1, initial=0) > (360, 90)).any():
            raise InputError(f"With `geographic`, {' and '.join(self.over)} must be longitude and latitude in degrees.")
        return places

    def _find(self, rows: Rows, wanted: int | None) -> _Found:
        records = self._records(rows)
        places, record_places = self._places(rows), self._places(records)
        groups, record_groups = np.zeros(len(rows), dtype=int), np.zeros(len(records), dtype=int)
        if self.match:
            groups, record_groups = rows.common_codes(records, self.match)
        # An order that depends on content alone, scrambled so that ties do not favour low values.
        values = records.numbers(self.value)
        moments = [records.numbers(self.before)] if self.before else []
        order = np.lexsort([*moments, values, *record_places])
        order = order[np.argsort(np.arange(len(order)) * 0.6180339887498949 % 1)]
        record_places = record_places[:, order]
        tests: list[tuple[np.ufunc, Array, Array]] = []
        if self.before:
            tests.append((np.greater, rows.numbers(self.before), moments[0][order]))
        if self.leaves_out_own:
            tests.append((np.not_equal, rows.identities(), records.identities()[order]))

        def eligible(row: Array, record: Array) -> Array:
            allowed = np.ones(record.shape, dtype=bool)
            for compare, of_rows, of_records in tests:
                allowed &= compare(of_rows[row], of_records[record])
            return allowed

        wanted = max(1, min(wanted or len(records), widest_group(record_groups)))
        require_memory(
            4 * len(rows) * wanted,
            f"{wanted:,} neighbours for each of {len(rows):,} rows",
            "Set `neighbours`.",
        )
        expect_seconds(
            _SECONDS_PER_PAIR * len(rows) * wanted,
            f"the kernel smooth of {self.value} averages many records for each row",
            "Set `neighbours` to average only the nearest, or lower it.",
        )
        unit = float(np.std(record_places / self.place_scale[:, None], axis=1).max()) if len(records) else 0.0
        points, record_points = (self._points(each, unit or 1.0) for each in (places, record_places))
        neighbours = nearest(points, groups, record_points, record_groups[order], eligible, wanted)
        return _Found(places, record_places, values[order], records.positions[order], neighbours)

    def _points(self, places: Array, unit: float) -> Array:
        """Unit-free points whose straight distances order the neighbours."""
        if not self.geographic:
            return np.ascontiguousarray(places.T) / (self.place_scale * unit)
        longitude, latitude = np.radians(places)
        return np.column_stack(
            [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
        )

    def _displacements(self, found: _Found, rows: slice) -> tuple[Array, Array, Array]:
        """(coordinates, neighbours, rows) in the user's units; the neighbours' positions; which are real."""
        neighbours = np.ascontiguousarray(found.neighbours[rows].T)
        present = neighbours >= 0
        neighbours = np.where(present, neighbours, neighbours[0])
        here, there = found.places[:, None, rows], found.record_places.take(neighbours, axis=1)
        if not self.geographic:
            return there - here, neighbours, present
        # The great-circle distance, split into east and north by the bearing at the row.
        turn, latitude, other = np.radians(there[0] - here[0]), np.radians(here[1]), np.radians(there[1])
        east = np.cos(other) * np.sin(turn)
        north = np.sin(other - latitude) + 2 * np.sin(latitude) * np.cos(other) * np.sin(turn / 2) ** 2
        up = np.cos(other - latitude) - 2 * np.cos(latitude) * np.cos(other) * np.sin(turn / 2) ** 2
        sine = np.maximum(np.hypot(east, north), 1e-300)
        return EARTH_RADIUS_KM * np.arctan2(sine, up) * np.array([east, north]) / sine, neighbours, present

    def _nearest_distances(self, found: _Found) -> Array:
        """Of the rows that have a neighbour."""
        displacements, _, present = self._displacements(replace(found, neighbours=found.neighbours[:, :1]), slice(None))
        return np.linalg.norm(displacements[:, present] / self.place_scale[:, None], axis=0)

    def _checked(self, rows: Rows, found: _Found) -> _Found:
        """The fit has seen only rows with neighbours close by, and its scale is that of their errors."""
        if self.remote and (count := int((self._nearest_distances(found) > self.remote).sum())) > _MANY_REMOTE * len(
            rows
        ):
            rows.warn(
                "the nearest training row is unusually far away, so the neighbours say less than the fit expects, and "
                "the intervals may be too narrow",
                count,
            )
        return found

    def _neighbourhoods(self, rows: Rows) -> tuple[_Found, list[slice]]:
        found = rows.remembered(self, lambda: self._checked(rows, self._find(rows, self.neighbours)))
        step = max(16, _TABLE_SIZE // found.neighbours.shape[1])
        return found, [slice(first, min(first + step, len(rows))) for first in range(0, len(rows), step)]

    def learn(self, rows: Rows) -> None:
        if self.shape != "isotropic" and not self.geographic:
            places = self._places(rows)
            self.place_scale = np.where(list(map(is_constant, places)), 1.0, weighted_spread(places, rows.weights))
        found, pieces = self._neighbourhoods(rows)
        self.width = found.neighbours.shape[1]
        if self.leaves_out_own and len(distances := self._nearest_distances(found)):
            # The margin keeps rounding from making the rows of a regular grid remote.
            self.remote = 1.001 * float(np.quantile(distances, _NOT_REMOTE, method="higher"))
        self.mean = float(weighted_mean(found.record_values[found.neighbours[:, 0]], rows.weights))

        def extremes(piece: slice) -> Array:
            scaled = self._displacements(found, piece)[0] / self.place_scale[:, None, None]
            squares = np.einsum("cnr,cnr->nr", scaled, scaled)
            return np.array([np.where(squares > 0, squares, np.inf).min(axis=0), squares.max(axis=0)])

        squares = np.concatenate(list(in_order(extremes, pieces)), axis=1)
        apart = (squares[1] > 0) & (found.neighbours[:, 0] >= 0)
        if not apart.any() and self.fixed is None:
            raise InputError("Every row's neighbours are at its own place, so there is no bandwidth to learn.")
        near, far = weighted_mean(np.log(squares[:, apart]) / 2, rows.weights[apart]) if apart.any() else (0, 0)
        self.typical, self.log_reach = self.place_scale * np.exp((near + far) / 2), float(far - near) / 2
        self.varying.learn(rows)
        matrix = self.varying.matrix(rows)
        for name, values in zip(self.varying.covariates, matrix):
            if is_constant(values):
                raise InputError(f"'{name}' is constant on the training rows, so the bandwidth cannot vary with it.")
        self.centre, self.scale = weighted_mean(matrix, rows.weights), weighted_spread(matrix, rows.weights)
        self.scale[len(self.varying.covariates) :] = 1  # a term's penalty is for its columns as they are
        if self.varying.terms:
            self.covariance = np.atleast_2d(np.cov(matrix / self.scale[:, None], aweights=rows.weights, bias=True))

    @property
    def kernel(self) -> Isotropic:
        return SHAPES[self.shape](self.over, self.typical)

    @property
    def varying_spans(self) -> dict[str, slice]:
        """By the name of each bandwidth, where the coefficients of its `varying` columns stand."""
        names = self.kernel.names() if len(self.scale) else []
        return dict(zip(names, consecutive([len(self.scale)] * len(names), len(self.kernel.parameters()))))

    def own_parameters(self) -> Coefficients:
        if self.fixed is not None:
            return Coefficients.named([])
        slopes = self.varying.coefficients(self.scale, LOG_BANDWIDTH_SPREAD / 2)
        return Coefficients.join([self.kernel.parameters(), *(slopes.prefixed(f"log_{n}") for n in self.varying_spans)])

    @property
    def _takes_root(self) -> bool:
        """Otherwise the log-weights are linear in the multipliers, as d/h is in 1/h."""
        return self.profile == "exponential" and self.shape != "isotropic"

    @property
    def _is_by_distance(self) -> bool:
        return self.profile == "exponential" and self.shape == "isotropic"

    def _tables(self, rows: Rows) -> list[Neighbourhoods]:
        found, pieces = self._neighbourhoods(rows)
        kernel, values = self.kernel, found.record_values - self.mean

        def table(piece: slice) -> Neighbourhoods:
            displacements, neighbours, present = self._displacements(found, piece)
            features = kernel.features(displacements / self.typical[:, None, None])
            if self._is_by_distance:
                features = -np.sqrt(-2 * features)
            return Neighbourhoods(piece, features, values.take(neighbours), None if present.all() else present)

        return list(in_order(table, pieces))

    def _multipliers(self, rows: Rows) -> Callable[[Parameters], list[Node]]:
        """Those of the tables' features, as a function of the bandwidths' parameters."""
        kernel, spans = self.kernel, self.varying_spans.values()
        design = (self.varying.matrix(rows) - self.centre[:, None]) / self.scale[:, None]

        def multipliers(own: Parameters) -> list[Node]:
            if self.fixed is not None:
                logs: list[Node] = [Constant(each) for each in kernel.at(np.array(self.fixed))]
            else:
                logs = [own[j] for j in range(len(kernel.parameters()))]
            for j, span in enumerate(spans):
                logs[j] = logs[j] + combine(own[span], design)
            # The multiplier of d is 1/h, the precision at half the logarithm.
            return kernel.multipliers([logs[0] * 0.5] if self._is_by_distance else logs)

        return multipliers

    def bind(self, rows: Rows) -> Function:
        tables, multipliers = rows.remembered((self, "tables"), lambda: self._tables(rows)), self._multipliers(rows)

        def average(own: Parameters) -> Node:
            if not self._takes_root:
                return softmax_average(tables, multipliers(own))
            total, weight = kernel_sums(tables, multipliers(own), takes_root=True, is_relative=True)
            return total / weight

        if self.fixed is None:
            return average
        constant = average(Parameters(np.zeros(0)))
        return lambda _: constant

    @property
    def origin(self) -> float:
        return self.mean

    @property
    def _varying_count(self) -> int:
        return len(self.scale) * len(self.varying_spans)

    def own_candidates(self, rng: np.random.Generator) -> Array:
        """From below the distance to the nearest neighbour to that of the farthest."""
        if self.fixed is not None:
            return np.zeros((1, 0))
        logs = 0.6 * np.arange(np.floor(-(self.log_reach + 0.7) / 0.6), np.ceil(self.log_reach / 0.6) + 1)
        if self.mutual_average and self.neighbours is None:
            logs = logs[logs <= max(self.log_reach + np.log(_WIDEST_MUTUAL), 0)]
        logs = logs[np.argsort(np.abs(logs), kind="stable")]
        return np.pad(self.kernel.candidates(logs), ((0, 0), (0, self._varying_count)))

    def own_start(self) -> Array | None:
        return None if self.start is None else np.pad(self.kernel.at(np.array(self.start)), (0, self._varying_count))

    def own_quantities(self, own: Parameters) -> list[Quantity]:
        found = self.kernel.quantities(own[: len(self.kernel.parameters())])
        for bandwidth, span in self.varying_spans.items():
            for each in self.varying.quantities(own[span], self.scale, self.covariance):
                found.append(replace(each, names=[f"log_{bandwidth}.{name}" for name in each.names]))
        return found
