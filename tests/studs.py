"""Two studs whose heights are given day by day, with no noise."""

LIMIT = '[[limits]]\npoints = ["P*"]\nquantity = "height"\n'


class Studs:
    """P1 and P2 are levelled from three benchmarks, daily from 2025-03-01."""

    def __init__(self, folder, deform):
        self.folder, self.deform, self.days = folder, deform, 0
        (folder / "inbox").mkdir()
        roles = "".join(f"{name},reference\n" for name in "ABC")
        (folder / "points.csv").write_text(f"point,role\n{roles}P1,object\nP2,object\n")
        self.configure("")

    def configure(self, text):
        precision = '[precision]\nheight_difference = "0.1 mm"\n'
        variance = '[tests]\nvariance = "apriori"\n[run]\nworkers = 1\n'
        (self.folder / "site.toml").write_text(f"{precision}{variance}{text}\n")

    def level(self, *sunk, p2=0.0):
        """Add a day for each settlement of P1, in mm. With None, it is not levelled."""
        for p1 in sunk:
            self.days += 1
            heights = {"A": 0.0, "B": 1.0 + self.days * 1e-7, "C": 2.0}
            heights |= {"P2": 4 - p2 / 1e3} | (
                {} if p1 is None else {"P1": 3 - p1 / 1e3}
            )
            lines = [
                f"{start},{end},{heights[end] - heights[start]:.7f}\n"
                for start in "ABC"
                for end in heights
                if end > start
            ]
            path = self.folder / f"inbox/2025-03-{self.days:02}.csv"
            path.write_text("from,to,dh\n" + "".join(lines))
        return self

    def run(self):
        self.result = self.deform.run(self.folder)
        return self

    def do(self, command, *arguments, by="A. Surveyor", status=0):
        if command in ("veto", "rezero", "undo"):
            arguments += ("--reason", "As agreed")
        result = self.deform(command, self.folder, *arguments, "--by", by)
        assert result.status == status, result.err
        return result

    def table(self, name, **wanted):
        rows = self.deform.table(self.folder, name)
        return [row for row in rows if wanted.items() <= row.items()]

    def limits(self):
        """The events of limits, as (level, day raised, state)."""
        rows = self.table("alarms", kind="limit")
        return [(row["level"], int(row["epoch"][-2:]), row["state"]) for row in rows]

    def log(self):
        """The log of those events, as (run, level, state, cause)."""
        rows = self.table("event_log", kind="limit")
        return [(row["run"], row["level"], row["state"], row["cause"]) for row in rows]

    def report(self, since, until):
        period = "--since", f"2025-03-{since:02}", "--until", f"2025-03-{until:02}"
        return self.deform.report(self.folder, *period)[0]
