"""Small simulated observatories, and their logbooks, made in this process."""

import csv
import shutil
from dataclasses import replace

from nightcurve.engine.logbook.database import open_logbook
from nightcurve.engine.logbook.monitoring import MonitorRequest, monitor_tree, monitored
from nightcurve.engine.logbook.morning import morning_of
from nightcurve.engine.logbook.scheduling import InProcess
from nightcurve.engine.logbook.target_list import read_target_list
from nightcurve.engine.simulation.demo_observatory import DEMO_STARS, Observatory

CEPHEID = DEMO_STARS[1]
NO_WCS = dict.fromkeys(("CTYPE1", "CTYPE2", "CRVAL1", "CRVAL2", "CRPIX1", "CRPIX2"))
NO_HEADERS = NO_WCS | dict.fromkeys(("OBJECT", "RA", "DEC"))


class Site:
    """A folder with a tree, a list of targets and a logbook."""

    def __init__(self, folder, stars=(CEPHEID,), filters="V"):
        self.folder, self.out = folder, folder / "logbook"
        self.observatory = Observatory(folder / "tree", stars, filters)

    def observe(self, *nights):
        if not self.observatory.tree.exists():
            self.observatory.write_library()
            self.observatory.write_list(self.folder / "targets.csv")
        for night in nights:
            self.observatory.write_night(night)
        return self

    def monitor(self, runner=None, **request):
        tree, listed = self.observatory.tree, read_target_list(self.folder / "targets.csv")
        request = replace(MonitorRequest(tree, listed, online=False), **request)
        with monitored(request.tree, self.out) as book:
            return monitor_tree(book, request, runner or InProcess())

    def copied_to(self, folder):
        shutil.copytree(self.folder, folder, dirs_exist_ok=True)
        return Site(folder, self.observatory.stars, self.observatory.filters)

    def curve(self, name="Cepheid"):
        with (self.out / "targets" / name / "curve.csv").open(newline="") as file:
            return list(csv.DictReader(file))

    def mags(self, name="Cepheid"):
        return [float(row["mag"] or "nan") for row in self.curve(name)]

    def morning(self):
        with open_logbook(self.out) as book:
            return morning_of(book)

    def codes(self):
        return [each.code for each in self.morning().findings]
