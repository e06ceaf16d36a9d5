"""Screen 9: several nights fitted together, and their O-C."""

from nightcurve.tui.screens.campaign.page import CampaignPage

__all__ = ["CampaignPage"]
