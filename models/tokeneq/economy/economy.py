"""The economy: who owns what, who wants what, and the bank's policy.

`Economy` reads its arguments as `schema` declares them, and makes a `Market` of arrays for each
period. It then answers questions about money and time, gives its tables back, and makes variants.
"""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.economy import labelled, validation
from tokeneq.economy.changes import changed, endowments_from
from tokeneq.economy.firms import SIDES, Firms, production_faults
from tokeneq.economy.labelled import Axes, Axis
from tokeneq.economy.market import Cycle, Market, markets_by_period
from tokeneq.economy.nests import Nests, NestTable, nest_names, of_firms, read_nests
from tokeneq.economy.policy import Policy
from tokeneq.economy.production import Production, Technology
from tokeneq.economy.record import CalibrationRecord
from tokeneq.economy.schema import (
    BY_ARGUMENT,
    COLUMNS,
    EXCEPTIONS_TO,
    GOOD,
    NAMED_TABLES,
    POLICY,
    TRADER,
    Field,
    fields_of,
    with_firms,
)
from tokeneq.economy.utilities import family_named
from tokeneq.economy.utilities.base import Utility
from tokeneq.economy.utilities.subsistence import WithSubsistence
from tokeneq.errors import InputError, listed
from tokeneq.formats import counted, percent

_SAME_RETURN = 1e-8  # in logs; the check could not tell a smaller gap from none


class Economy:
    """Traders, and perhaps firms, with token money. It never changes; `replace` makes a variant.

    A trader is a type with `count` identical members, and quantities and money are per member.
    An argument "by trader" is one value for all, a sequence in the traders' order, or a mapping or
    Series by name, which may leave names out. The same goes for "by good" and "by period".

    Args:
        endowments: What each member owns, in the goods' units: a frame or array of traders by
            goods. For several periods, a frame indexed by (period, trader), or an array of periods
            by traders by goods.
        weights: The weight of each good in utility: a table like `endowments`, or a mapping by
            good. All 1 by default. A trader who wants nothing in a period is not alive then.
        tax_rate: The tax as a fraction of the price, so 0.2 is 20%. By good.
        tokens: The tokens that the bank gives each member in a period. By trader.
        utility: The name of a family, such as `"ces"`, `"cobb-douglas"`, `"leontief"` or
            `"linear"`, or a `CustomUtility`. By trader.
        elasticity: The elasticity of substitution between goods. By trader.
        count: The number of members, or a survey's weight. By trader.
        transfer: A lump sum for each member, in tokens or the numeraire; negative for a poll tax.
            By trader. Transfers must sum to zero over all members.
        discount: The weight of next period's utility against this period's. By trader.
        group: A label, such as a region, by which `compare` and studies add up gains and losses.
            It has no effect on the equilibrium. By trader.
        groupings: Further ways to group the traders: a frame with a column for each, or a mapping
            such as `{"region": ..., "tenure": ...}` of labels by trader.
        size: The number of people in each member's household, by which deciles count and rank
            them. It has no effect on the equilibrium. By trader.
        equivalence_elasticity: Deciles rank people by their household's wealth over its size to
            this power: 1 is per head, and 0.5 per equivalent adult on the square-root scale.
        trader_tokens: Exceptions to a single number of `tokens`. By trader.
        good_tax_rates: Exceptions to a single `tax_rate`. By good.
        nest: The name of the nest that a good is in. By good.
        nest_elasticity: The elasticity of substitution within that nest. By good.
        nests: Puts nests inside others, and gives their elasticities: a frame with the columns
            nest, parent, elasticity and perhaps trader, or a mapping such as
            `{"food": 0.5, "fruit": {"parent": "food", "elasticity": 4, "traders": {"A": 2}}}`.
        subsistence: What each member must hold, in the goods' units: a table like `endowments`, or
            a mapping by good for everyone. What it leaves out is 0.
        firms: The `Firms`, if goods are produced. `weights` must then be given. The goods that only
            firms name follow those of the endowments.
        firm_nest: The name of the nest that a good is in, among firms' inputs. By good.
        firm_nests: As `nests`, for firms' inputs, with `firm` and `"firms"` for the traders.
        tax_firms: Whether firms pay each good's rate on their inputs. If not, only traders pay, as
            under an ideal value added tax. A firm's own rate prevails either way.
        tax_on: Whether `"purchases"` or `"sales"` are taxed.
        token_growth: The growth of tokens and transfers each period, as a fraction.
        token_scale: A factor on a period's tokens and transfers, on top of the growth. By period.
        token_life: `"durable"` if tokens can be kept for a later period, or `"expiring"`.
        loans: Whether traders can lend to each other between periods.
        numeraire: The good whose price is 1, in an economy without tokens.
        horizon: `"finite"`, or `"endless"` if the periods repeat for ever.
        calibration: The record that `calibrate` leaves with a fitted economy, or None.
        periods: Names for the periods of an array.
        traders: Names for the traders of an array.
        goods: Names for the goods of an array.

    Raises:
        InputError: With every fault that was found.

    Examples:
        >>> import tokeneq
        >>> economy = tokeneq.Economy(
        ...     [[90, 30], [10, 70]], traders=["A", "B"], goods=["apples", "bananas"],
        ...     tax_rate=0.2, tokens=6, count={"B": 3}, group={"A": "hills", "B": "coast"},
        ... )
        >>> economy.shape
        (1, 2, 2)
    """

    def __init__(
        self,
        endowments: Any,
        weights: Any = None,
        *,
        tax_rate: Any = None,
        tokens: Any = None,
        utility: Any = "ces",
        elasticity: Any = 2.0,
        count: Any = 1.0,
        transfer: Any = 0.0,
        discount: Any = 1.0,
        group: Any = None,
        groupings: Any = None,
        size: Any = None,
        equivalence_elasticity: float = 1.0,
        trader_tokens: Any = None,
        good_tax_rates: Any = None,
        nest: Any = None,
        nest_elasticity: Any = None,
        nests: Any = None,
        subsistence: Any = None,
        firms: Firms | None = None,
        firm_nest: Any = None,
        firm_nests: Any = None,
        tax_firms: bool | str = True,
        tax_on: str = "purchases",
        token_growth: float = 0.0,
        token_scale: Any = 1.0,
        token_life: str = "durable",
        loans: bool | str = True,
        numeraire: Any = None,
        horizon: str = "finite",
        calibration: CalibrationRecord | None = None,
        periods: Any = None,
        traders: Any = None,
        goods: Any = None,
    ) -> None:
        given = dict(locals())
        self._endowments, axes = labelled.read_endowments(endowments)
        self.axes: Axes = labelled.renamed(axes, (periods, traders, goods))
        self.firms = firms if firms is None else self._with_goods_of(firms, weights)
        for common, own in EXCEPTIONS_TO.items():
            if not labelled.is_scalar(given[common]):
                given[common], given[own] = None, given[common]
        faults: list[str] = []

        def attempt(read: Callable[..., Any], *arguments: Any) -> Any:
            """None on a fault, so that all can be told at once."""
            try:
                return read(*arguments)
            except InputError as error:
                faults.extend(error.faults)
                return None

        self.policy: Policy = attempt(_read_policy, given)
        faults += validation.table_faults("endowments", self._endowments, self.axes)
        self._weights: Floats = attempt(_read_table, BY_ARGUMENT["weights"], weights, self.axes)
        self._subsistence: Floats | None = attempt(
            _read_table, BY_ARGUMENT["subsistence"], subsistence, self.axes
        )
        self._columns: dict[str, Any] = {
            field.argument: attempt(
                _read_column,
                with_firms(field) if firms else field,
                given[field.argument],
                self._axis(field.kind),
            )
            for field in COLUMNS
        }
        self.calibration = calibration
        self._groupings: dict[str, Any] = attempt(_read_groupings, groupings, self.axes[TRADER])
        self.discounts: Floats = self._columns["discount"]
        self.token_scales: Floats = self._columns["token_scale"]
        self._nest_table: NestTable = attempt(read_nests, nests, self.axes[TRADER])
        of_goods = self._columns["nest"], self._columns["nest_elasticity"]
        if all(part is not None for part in (self._nest_table, *of_goods)):
            self.nests: Nests | None = attempt(self._nest_table.joined, *of_goods)
        self._firm_nests: NestTable
        self._technologies: tuple[Technology, Technology] | None
        if read := attempt(self._read_firms, firm_nests):
            self._firm_nests, self._technologies = read
        if self.policy is not None:
            faults += self._policy_faults()
        if faults:
            raise InputError(faults)
        self.markets = self._make_markets(self._fitted_families())

    def _with_goods_of(self, firms: Firms, weights: Any) -> Firms:
        if not isinstance(firms, Firms):
            raise InputError("firms must be a tokeneq.Firms, as in Firms(inputs, outputs).")
        if weights is None:
            raise InputError(
                "With firms the preferences (weights) must be given, since traders would otherwise "
                "want every input too."
            )
        further = firms.further_goods(self.axes[GOOD])
        self._endowments, self.axes = labelled.with_further_goods(
            self._endowments, self.axes, further
        )
        return firms.named_by(self.axes[GOOD])

    def _read_firms(self, nests: Any) -> tuple[NestTable, tuple[Technology, Technology] | None]:
        nest_of, goods = self._columns["firm_nest"], self.axes[GOOD]
        if self.firms is None:
            if nest_of is not None or nests is not None:
                raise InputError(
                    "firm_nest and firm_nests group firms' inputs, but there are no firms."
                )
            return NestTable(), None
        with of_firms():
            table = read_nests(nests, self.firms.axis)
            joined = table.joined(nest_names(goods, nest_of), np.full(goods.size, np.nan))
        return table, self.firms.technologies(goods, joined)

    def _production(self, wedges: Floats) -> Production | None:
        if self.firms is None or self._technologies is None:
            return None
        on_inputs, on_outputs = (self.firms.along(self.axes[GOOD], f"{x}_tax_rates") for x in SIDES)
        on_inputs = np.where(np.isnan(on_inputs), wedges * self.policy.tax_firms, on_inputs)
        every = np.ones(len(on_inputs), dtype=bool)
        return Production(*self._technologies, on_inputs, 0.0 - np.nan_to_num(on_outputs), every)

    def _axis(self, kind: str) -> Axis:
        if kind == "firm" and self.firms is not None:
            return self.firms.axis
        return next(axis for axis in self.axes if axis.kind == kind)

    def _in_force(self, name: str) -> Floats:
        """By trader or good, its own `tokens` or `tax_rate`, or else the policy's."""
        own: Floats = self._columns[EXCEPTIONS_TO[name]]
        common = getattr(self.policy, name)
        return own if common is None else np.where(np.isnan(own), float(common), own)

    def _policy_faults(self) -> Iterator[str]:
        for name, own in EXCEPTIONS_TO.items():
            if self._columns[own] is None:  # its fault has been told
                continue
            values = self._in_force(name)
            if np.isnan(values).any():
                yield (
                    f"{name} is not given. Set it in the policy table, with "
                    f"--{name.replace('_', '-')}, or for every {BY_ARGUMENT[own].kind}; "
                    "tax_rate 0 and tokens 0 give plain Walrasian exchange."
                )
            if name == "tax_rate" and self.policy.tax_on == "sales" and (values >= 1).any():
                yield "A sales tax must be below 100%, or a seller would keep nothing."

    def _fitted_families(self) -> tuple[Utility, ...]:
        """The stated families, given this economy's goods, nests and subsistence."""
        stated, family_of = self._columns["utility"]
        names = tuple(self.goods)
        families = [family.for_goods(names, self.nests) for family in stated]
        if self._subsistence is None:
            return tuple(families)
        needy = np.asarray(self._subsistence.any(axis=(0, 2)))
        if faults := list(validation.subsistence_faults(families, family_of, needy, self.axes)):
            raise InputError(faults)
        return tuple(
            WithSubsistence(one.name, one) if needy[family_of == place].any() else one
            for place, one in enumerate(families)
        )

    def _make_markets(self, families: tuple[Utility, ...]) -> tuple[Market, ...]:
        (tokens, transfers), goods = self.stated_money, self.axes[GOOD]
        stated = Market(
            endowments=self._endowments,
            weights=self._weights,
            elasticities=self._columns["elasticity"],
            families=families,
            family_of=self._columns["utility"].of_trader,
            counts=self._columns["count"],
            tokens=tokens,
            transfers=transfers,
            tax_rates=self._in_force("tax_rate"),
            taxes_sales=self.policy.tax_on == "sales",
            numeraire=validation.numeraire_place(self.policy.numeraire, goods, tokens),
            subsistence=self._subsistence,
            nest_elasticities=self.nests.by_trader if self.nests else None,
            nest_count=len(self.nests.members) if self.nests else 0,
        )
        if production := self._production(stated.wedges):
            stated = dataclasses.replace(stated, production=production)
            owned, wanted = (
                table.sum(axis=0) > 0 for table in (stated.supply, stated.counts @ self._weights)
            )
            if faults := list(
                production_faults(production, owned, wanted, self._axis("firm"), goods)
            ):
                raise InputError(faults)
        markets, missed = markets_by_period(stated, self.token_path)
        if faults := [
            *validation.unowned_faults(missed, goods, production is not None),
            *validation.subsidy_faults(markets, self.axes),
            *validation.economic_faults(markets, self.axes, self.policy.loans),
            *validation.time_faults(markets, self.axes, self.policy, self.discounts),
        ]:
            raise InputError(faults)
        return markets

    @cached_property
    def periods(self) -> pd.Index:
        """The names of the periods, in order."""
        return self.axes[0].names()

    @cached_property
    def traders(self) -> pd.Index:
        """The names of the traders. Each is a type, with `count` identical members."""
        return self.axes[1].names()

    @cached_property
    def goods(self) -> pd.Index:
        """The names of the goods."""
        return self.axes[2].names()

    def name_of(self, kind: str, place: int) -> str:
        """The name of one period, trader, good or firm."""
        return self._axis(kind).name(place)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of periods, traders and goods."""
        return self.axes[0].size, self.axes[1].size, self.axes[2].size

    @property
    def firm_count(self) -> int:
        # 0 in an exchange economy.
        return 0 if self.firms is None else self.firms.axis.size

    @property
    def market(self) -> Market:
        """The arrays of a one-period economy."""
        if self.has_periods:
            raise InputError(
                f"This works on one period only, and the economy has {len(self.markets)}."
            )
        return self.markets[0]

    @property
    def is_walrasian(self) -> bool:
        """True with no tokens. No tax can then be paid, and only relative prices exist."""
        return not self.markets[0].tokens_issued

    @property
    def is_frictionless(self) -> bool:
        """True with no tokens and no tax either, so that every good can be traded."""
        return self.is_walrasian and not any(one.all_wedges.any() for one in self.markets)

    @property
    def stated_money(self) -> tuple[Floats, Floats]:
        """By trader, the tokens and the transfer that `token_path` multiplies during a life."""
        return self._in_force("tokens"), self._columns["transfer"]

    @property
    def _growth(self) -> float:
        return self.policy.token_growth if self._in_force("tokens").any() else 0.0

    @property
    def token_path(self) -> Floats:
        """By period, the multiple of the stated tokens and transfers that is paid out."""
        growth = (1 + self._growth) ** np.arange(len(self.token_scales))
        path: Floats = growth * self.token_scales
        return path

    @property
    def has_periods(self) -> bool:
        """Whether more than one period is stated."""
        return self.axes[0].size > 1

    @property
    def is_dated(self) -> bool:
        """Whether there is more than one period, if only by the same one coming round again."""
        return self.has_periods or self.policy.horizon == "endless"

    @cached_property
    def cycle(self) -> Cycle | None:
        """None with a finite horizon."""
        if self.policy.horizon == "finite":
            return None
        return Cycle.of(
            self.axes[0].size, self._growth, self.discounts, int(self.sure_of_means.argmax())
        )

    @cached_property
    def alive(self) -> Flags:
        """By period and trader."""
        return np.array([market.alive for market in self.markets])

    @cached_property
    def lives_on(self) -> Flags:
        """By period, the traders who are alive both then and in the next."""
        lives_on: Flags = self.alive & np.roll(self.alive, -1, axis=0)
        lives_on[-1] &= self.policy.horizon == "endless"
        return lives_on

    @property
    def sure_of_means(self) -> Flags:
        """The traders who have something to spend at any prices that can clear the markets."""
        money = np.array([market.money for market in self.markets])
        owners = np.any([market.spare @ market.scarce > 0 for market in self.markets], axis=0)
        lacking = np.any([(market.spare < 0).any(axis=1) for market in self.markets], axis=0)
        sure: Flags = (money >= 0).all(axis=0) & (money.any(axis=0) | owners) & ~lacking
        return sure

    def carried_in(self, hoards: Floats) -> Floats:
        """The hoards, by period, with which each period begins."""
        carried = np.roll(hoards, 1, axis=0)
        carried[0] /= self.cycle.growth if self.cycle else 1.0
        return carried

    @property
    def periods_are_linked(self) -> bool:
        """Whether loans or hoards can carry wealth from one period to another."""
        return self.has_periods and (self.policy.loans or self.can_hoard)

    @property
    def lasting_hoarders(self) -> Flags:
        """Those who could keep a hoard for ever, as falling prices make up for their discount."""
        if self.cycle is None or self.policy.token_life != "durable":
            return np.zeros(len(self.discounts), dtype=bool)
        able: Flags = self.alive.all(axis=0) & (self.cycle.log_discounts >= -_SAME_RETURN)
        return able & bool(self.markets[0].tokens_issued)

    def never_spent(self, hoards: Floats) -> Flags:
        # The traders whose hoard never runs out. With loans it may pass from hand to hand.
        held = hoards > 0
        if self.policy.loans:
            held = np.outer(held.any(axis=1), held.any(axis=0))
        kept: Flags = np.logical_and.reduce(held, axis=0) & (self.cycle is not None)
        return kept

    @property
    def can_hoard(self) -> bool:
        """Whether there are tokens that last, and a later period to keep them for."""
        durable = self.policy.token_life == "durable"
        return self.has_periods and durable and bool(self.markets[0].tokens_issued)

    @property
    def endowments(self) -> pd.DataFrame:
        """What each member owns before trade, in the goods' units: traders by goods."""
        return self.frame(self._endowments)

    @property
    def weights(self) -> pd.DataFrame:
        """The weight of each good in each trader's utility: traders by goods."""
        return self.frame(self._weights)

    @property
    def subsistence(self) -> pd.DataFrame:
        """What each member must hold, in the goods' units: traders by goods."""
        return self.frame(np.zeros(self.shape) if self._subsistence is None else self._subsistence)

    @property
    def has_subsistence(self) -> bool:
        """Whether anyone must hold some quantity of a good."""
        return self._subsistence is not None

    @property
    def nest_table(self) -> pd.DataFrame:
        """The `nests` table. It has no rows for what the `goods` table alone states."""
        return self._nest_table.frame(self.traders)

    @property
    def firm_nest_table(self) -> pd.DataFrame:
        """The `firm_nests` table."""
        names = pd.Index([]) if self.firms is None else self.firms.names
        table: pd.DataFrame = self._firm_nests.frame(names).rename(columns={"trader": "firm"})
        return table

    @property
    def trader_table(self) -> pd.DataFrame:
        """The `traders` table. `tokens` is NaN where the policy's number applies."""
        return self.named_table("traders")

    @property
    def good_table(self) -> pd.DataFrame:
        """The `goods` table. `tax_rate` is NaN where the policy's rate applies."""
        return self.named_table("goods")

    @property
    def groups(self) -> "pd.Series[Any] | None":
        """Each trader's group, as text or None. None in place of it all if nobody has one."""
        return self._optional(BY_ARGUMENT["group"])

    @property
    def groupings(self) -> pd.DataFrame:
        """The further groupings, as traders by groupings. It has no columns if there are none."""
        return pd.DataFrame(self._groupings, self.traders, dtype=object, copy=True)

    @property
    def has_groups(self) -> bool:
        # Of either kind.
        return self._columns["group"] is not None or bool(self._groupings)

    @property
    def sizes(self) -> "pd.Series[float] | None":
        """Each trader's household size, or NaN. None in place of it all if nobody has one."""
        return self._optional(BY_ARGUMENT["size"])

    def named_table(self, table: str) -> pd.DataFrame:
        # One of the schema's tables with a row for each trader, good or period.
        columns = {}
        for name, field in fields_of(table).items():
            values = self._optional(field) if field.optional else self._columns[field.argument]
            if values is not None:
                columns[name] = values.names() if isinstance(values, _Families) else values
        for name, values in self._groupings.items() if table == "traders" else ():
            columns[f"group[{name}]"] = values
        return pd.DataFrame(columns, index=getattr(self, f"{NAMED_TABLES[table]}s"))

    def _optional(self, field: Field) -> "pd.Series[Any] | None":
        if (values := self._columns[field.argument]) is None:
            return None
        index = getattr(self, f"{field.kind}s")
        return pd.Series(values, index, dtype=values.dtype, name=field.name, copy=True)

    def dated(self, names: pd.Index) -> pd.Index:
        """The traders or goods, repeated for each period if there are several."""
        return pd.MultiIndex.from_product([self.periods, names]) if self.has_periods else names

    def frame(self, values: Any) -> pd.DataFrame:
        """A periods by traders by goods array as a labelled table."""
        table = np.reshape(values, (-1, self.shape[2]))
        return pd.DataFrame(table, self.dated(self.traders), self.goods, copy=True)

    def settings(self) -> dict[str, Any]:
        """Arguments from which the constructor makes this economy again."""
        stated, family_of = self._columns["utility"]
        return {
            **dataclasses.asdict(self.policy),
            "endowments": self._endowments,
            "weights": self._weights,
            **self._columns,
            "utility": stated[0] if len(stated) == 1 else [stated[k] for k in family_of],
            "nests": self._nest_table if self._nest_table.names else None,
            "subsistence": self._subsistence,
            "groupings": self._groupings or None,
            "calibration": self.calibration,
            "firms": self.firms,
            "firm_nests": self._firm_nests if self._firm_nests.names else None,
            **{f"{axis.kind}s": axis.given for axis in self.axes},
        }

    def replace(self, **changes: Any) -> "Economy":
        """A copy with some of the constructor's arguments changed.

        A mapping, a Series, or a frame of weights or subsistence, changes only what it names:
        `replace(count={"B": 7})` leaves everyone else's count as it is. A frame of `nests` takes
        the place of the whole table.

        Args:
            **changes: Arguments of `Economy`, in the same units.

        Returns:
            The new economy. This one stays as it is.

        Raises:
            InputError: If a setting is unknown, makes the economy invalid, or would have no effect
                because every trader or good has its own value.

        Examples:
            >>> import tokeneq
            >>> economy = tokeneq.example("paper/tokens").replace(tax_rate=0.1, count={"B": 7})
            >>> economy.trader_table["count"].tolist()
            [1.0, 7.0, 1.0]
        """
        if self.only_rescales_policy(changes):
            return self._with_policy(changes)
        settings = self.settings()
        if unknown := changes.keys() - settings.keys():
            raise InputError(f"An economy has no setting {listed(sorted(unknown))}.")
        self.refuse_idle(changes)
        axes = self.axes
        if isinstance(table := changes.get("endowments"), pd.DataFrame):
            # The other settings are held by position, so the frame must take our order.
            if self.firms is not None:
                made = self.goods[
                    ~self.goods.isin(table.columns) & ~self._endowments.any(axis=(0, 1))
                ]
                table = table.reindex(columns=[*table.columns, *made], fill_value=0.0)
            changes["endowments"] = endowments_from(table, self._endowments, axes)
        if "endowments" in changes:
            changes["endowments"], axes = labelled.read_endowments(changes["endowments"])
        if changes.keys() & {"endowments", "periods", "traders", "goods"}:
            names = [changes.get(f"{axis.kind}s", axis.given) for axis in self.axes]
            axes = labelled.renamed((Axis(axis.kind, axis.size) for axis in axes), names)
        return Economy(**changed(settings, changes, axes))

    def only_rescales_policy(self, changes: Mapping[str, Any]) -> bool:
        """Whether `tax_rate` or `tokens` merely goes from one positive number to another."""
        return all(
            name in EXCEPTIONS_TO
            and isinstance(value, float)
            and value > 0
            and getattr(self.policy, name)
            for name, value in changes.items()
        )

    def _with_policy(self, changes: Mapping[str, Any]) -> "Economy":
        """Sweeps do this at every point, so the tables are shared and not read again."""
        self.refuse_idle(changes)
        economy = copy.copy(self)
        for name in (vars(self).keys() & vars(Economy).keys()) - {"periods", "traders", "goods"}:
            delattr(economy, name)  # but for the names, what is cached may depend on the policy
        economy.policy = dataclasses.replace(self.policy, **changes)
        if self.policy.tax_on == "sales" and (faults := list(economy._policy_faults())):
            raise InputError(faults)
        economy.markets = economy._make_markets(self.markets[0].families)
        return economy

    def refuse_idle(self, changes: Mapping[str, Any]) -> None:
        """A policy number that every trader or good overrides must not be taken as applied."""
        for name, own in EXCEPTIONS_TO.items():
            alone = name in changes and own not in changes and labelled.is_scalar(changes[name])
            if alone and not np.isnan(self._columns[own]).any():
                holder = BY_ARGUMENT[own].kind
                raise InputError(
                    f"Setting {name} would change nothing, because every {holder} has its own. "
                    f"Change those, or leave them empty so that the policy's {name} applies."
                )

    def walrasian(self) -> "Economy":
        """The same traders, goods and firms with no tax, no tokens and no transfers."""
        untaxed = {"tax_rate": 0.0, "good_tax_rates": None}
        firms = self.firms and self.firms.with_scaled_taxes(0.0)
        return self.replace(tokens=0.0, transfer=0.0, trader_tokens=None, firms=firms, **untaxed)

    def as_observed(self) -> "Economy":
        """A fitted economy with the policy under which it was observed; otherwise `walrasian()`."""
        observed = self.calibration.policy if self.calibration else {}
        return self.walrasian().replace(**observed) if observed else self.walrasian()

    def policy_by_name(self) -> dict[str, Any]:
        # The arguments that put the tax, tokens and transfers back into the Walrasian economy.
        names = ("tax_rate", "tokens", "tax_on", "numeraire", *["tax_firms"] * bool(self.firms))
        policy = {name: getattr(self.policy, name) for name in names}
        policy |= {name: policy[name] or 0.0 for name in EXCEPTIONS_TO}
        for name in (*EXCEPTIONS_TO.values(), "transfer"):
            field, values = BY_ARGUMENT[name], self._columns[name]
            if (stated := ~np.isnan(values) & (values != field.default)).any():
                owners = self._axis(field.kind).names()[stated]
                policy[name] = dict(zip(owners, values[stated].tolist(), strict=True))
        return policy

    def with_scaled_taxes(self, factor: float) -> "Economy":
        """The same economy with every tax rate and subsidy scaled.

        Args:
            factor: What each rate is multiplied by.
        """
        rate, own = self.policy.tax_rate, self._columns["good_tax_rates"]
        firms = self.firms and self.firms.with_scaled_taxes(factor)
        return self.replace(
            tax_rate=rate and factor * rate, good_tax_rates=factor * own, firms=firms
        )

    def __repr__(self) -> str:
        periods, traders, goods = self.shape
        size = f"{counted(traders, 'trader')}, {counted(goods, 'good')}"
        size += f", {counted(self.firm_count, 'firm')}" if self.firms else ""
        size += f", {periods} periods" if self.has_periods else ""
        size += ", for ever" if self.cycle else ""
        if self.is_frictionless:
            return f"<Economy: {size}; no tax and no tokens>"
        market = self.markets[0]
        rates = dict.fromkeys(map(percent, (market.tax_rates.min(), market.tax_rates.max())))
        tax = f"tax of {' to '.join(rates)} on {self.policy.tax_on}"
        if self.firms is not None:
            tax += "" if self.policy.tax_firms else " by traders"
            own = (self.firms.along(self.axes[GOOD], f"{side}_tax_rates") for side in SIDES)
            tax += ", and firms' own rates" * any(np.nan_to_num(one).any() for one in own)
        issued = f"{market.tokens_issued:,.6g} tokens issued{' at first' if self.is_dated else ''}"
        return f"<Economy: {size}; {tax}; {issued}>"


class _Families(NamedTuple):
    """The `utility` column."""

    distinct: tuple[Utility, ...]
    of_trader: Indices

    def names(self) -> Any:
        return np.array([family.name for family in self.distinct], dtype=object)[self.of_trader]


def _read_policy(given: Mapping[str, Any]) -> Policy:
    stated = {name: given[name] for name in POLICY}
    for name in ("loans", "tax_firms"):
        if isinstance(word := stated[name], str):
            stated[name] = {"yes": True, "no": False}.get(word, word)
    if stated["numeraire"] is not None:
        stated["numeraire"] = str(stated["numeraire"])
    return Policy(**stated)


def _read_table(field: Field, source: Any, axes: Axes) -> Floats | None:
    """Periods by traders by goods. None for an optional table of zeros."""
    if field.optional and source is None:
        return None
    values = labelled.read_weights(source, axes, field.argument, field.default)
    if faults := list(validation.table_faults(field.argument, values, axes)):
        raise InputError(faults)
    return None if field.optional and not values.any() else values


def _read_column(field: Field, source: Any, axis: Axis) -> Any:
    """A value for each name on the axis. None for an optional column that has none."""
    if field.optional and source is None:
        return None
    if field.argument == "utility":
        return _read_families(field, source, axis)
    if field.argument == "nest":
        return nest_names(axis, source)
    if field.is_name:
        return labelled.names_along(axis, source, field.name)
    default = np.nan if field.default is None else field.default
    values = labelled.numbers_along(axis, source, field.name, default)
    if faults := list(validation.column_faults(field, values, axis)):
        raise InputError(faults)
    return None if field.optional and np.isnan(values).all() else values


def _read_groupings(source: Any, traders: Axis) -> dict[str, Any]:
    if not isinstance(source, Mapping | pd.DataFrame | None):
        raise InputError("groupings must be a frame with a column for each, or a mapping by name.")
    columns = (
        (str(name), labelled.names_along(traders, labels, f"group[{name}]"))
        for name, labels in ({} if source is None else source).items()
    )
    return {name: labels for name, labels in columns if labels is not None}


def _read_families(field: Field, source: Any, traders: Axis) -> _Families:
    if labelled.is_scalar(source):
        return _Families((family_named(source),), np.zeros(traders.size, dtype=np.intp))
    stated = labelled.values_along(traders, source, field.name, field.default)
    distinct = {entry: family_named(entry) for entry in dict.fromkeys(stated)}
    families = tuple(dict.fromkeys(distinct.values()))
    place = {entry: families.index(family) for entry, family in distinct.items()}
    return _Families(families, np.array([place[entry] for entry in stated], dtype=np.intp))
