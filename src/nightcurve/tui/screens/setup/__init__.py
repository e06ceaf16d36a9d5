from nightcurve.tui.page import Page


class SetupPage(Page):
    pass
