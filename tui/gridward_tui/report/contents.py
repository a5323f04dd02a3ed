"""A report's contents are the same whether it is printed, or written as a page or a workbook."""

from functools import cached_property
from typing import Any, NamedTuple

from gridward import GridwardError
from gridward.runs import tables
from gridward.runs.settings import PathLike
from gridward.runs.store import Follower, Results, RunFolder, Score, Security, key_figures
from gridward.runs.tables import ContingencyRow, Table
from gridward_tui.report import securing, security, wording


class FactRow(NamedTuple):
    name: str
    value: str


class ChangeRow(NamedTuple):
    change: str


class DatasetReport:
    """A dataset's report has one table, with a row for each scenario."""

    table_names: tuple[str, ...] = ("scenarios",)

    def __init__(self, path: PathLike) -> None:
        self.score = tables.read_dataset_summary(RunFolder(path))

    def table(self, name: str) -> Table[Any]:
        """Return the table of the scenarios, and refuse any other name."""
        if name not in self.table_names:
            raise GridwardError(
                f"a dataset has only the table 'scenarios': for {name!r}, name a scenario's folder"
            )
        return self.score.table


class Report:
    """A run's report reads its folder, and makes each table once, when it is first asked for."""

    table_names = tuple(tables.TABLES)

    def __init__(self, path: PathLike) -> None:
        self.follower, self.results = Follower(path), Results(path)
        self.table_names = tuple(tables.tables_of(self.follower.record.plan))
        self._tables: dict[str, Table[Any]] = {}

    def table(self, name: str) -> Table[Any]:
        """Return the run's table of this name."""
        if name not in self._tables:
            self._tables[name] = tables.named_table(name, self.results, self.follower.timeline)
        return self._tables[name]

    def readable(self, name: str) -> Table[Any]:
        """Return a table with its elements under the names that their owner knows."""
        return tables.in_owners_names(self.results.case.network, self.table(name))

    @cached_property
    def lead(self) -> list[str]:
        """Return the sentences that the answer of `secure` begins with. Other studies have none."""
        run = self.follower.assessment
        return securing.lead(run, self.results) if run else []

    @property
    def changes(self) -> Table[ChangeRow]:
        """Return the changes that were made to the case before it was studied."""
        return Table("Changes to the case", ChangeRow, map(ChangeRow, self.follower.record.changes))

    @cached_property
    def score(self) -> Score:
        """Return a competition run's summary, or the score of what it has done so far."""
        return self.follower.summary or self.results.ledger().score()

    @property
    def result(self) -> Score | Security:
        """Return the run's score or its security verdict, so far if it has not ended."""
        if not self.follower.record.plan.is_operators:
            return self.score
        n_2 = self.follower.record.plan.settings.n_2
        return self.follower.assessment or tables.security_of(
            self.results.require_assessed(), n_2=n_2
        )

    @property
    def base_found(self) -> bool:
        return self.results.require_base().solution.found

    @property
    def warnings(self) -> list[str]:
        return self.follower.warnings

    @property
    def caveat(self) -> str:
        """Say why the figures are not those of a finished run, or return "" if they are."""
        status, problem, folder = self.follower.status, self.follower.problem, self.follower.folder
        if status != "running" and (changed := folder.changed_files(self.follower.record)):
            damage = f"Missing or changed since the run wrote it: {', '.join(changed)}"
            return f"{damage}; {wording.how_to_resume(folder.path)}"
        if status == "finished":
            return ""
        if status == "running":
            return "The run is still going: these figures are its best so far."
        cause = f" ({problem})" if problem else ""
        return f"The run has {status}{cause}; {wording.how_to_resume(folder.path)}"

    @property
    def overview(self) -> Table[FactRow]:
        """Return the verdict and the key figures, for the first sheet of a workbook."""
        found, record, run = self.result, self.follower.record, self.follower.assessment
        if isinstance(found, Security):
            verdict, facts = security.verdict(found), [*key_figures(found).items()]
            facts += [*security.facts(run), *security.solver_facts(run)] if run else []
            if run and run.before:
                facts.append(("Before securing", security.verdict(run.before)))
        else:
            verdict = wording.headline(found, record.contingencies, self.base_found)[1]
            facts = [*wording.objective(found), *self.facts]
        command = record.plan.command_line(self.follower.folder.path)
        opening = ("Case", record.name), ("Verdict", verdict), ("Caveat", self.caveat)
        outcome = (("Outcome", sentence) for sentence in self.lead)
        closing = ("Command", command), *(("Warning", text) for text in self.warnings)
        rows = (
            FactRow(name.strip(), value.strip())
            for name, value in (*opening, *outcome, *facts, *closing)
            if value
        )
        return Table("Summary", FactRow, rows)

    @property
    def facts(self) -> list[tuple[str, str]]:
        """Return the names and values that follow a competition run's objective."""
        return wording.facts(self.score)

    @cached_property
    def worst(self) -> Table[ContingencyRow]:
        """List the contingencies that carry a penalty or a flag, the costliest first."""
        notable = [
            outcome
            for outcome in self.results.outcomes.values()
            if outcome.flag or outcome.charges.penalty >= tables.NEGLIGIBLE
        ]
        notable.sort(key=lambda outcome: (-outcome.charges.penalty, outcome.position))
        charges, positions = (
            tables.itemised_charges(self.results),
            (each.position for each in notable),
        )
        rows = (tables.contingency_row(self.results, k, charges[k]) for k in positions)
        table = Table("Worst contingencies, unweighted", ContingencyRow, rows)
        return table.with_columns(
            "label", "lost", "penalty", "worst_violation", "solved_by", "flag"
        )

    @cached_property
    def moved(self) -> Table[Any]:
        """List the units that security moved from the unsecured optimum, the furthest first."""
        table = self.table("dispatch")
        table = table.with_rows(row for row in table if abs(row.moved or 0) >= 0.01)
        table.title = "Units that security moved"
        return table.with_columns("unit", "where", "unsecured_p", "p", "moved", "added_cost")
