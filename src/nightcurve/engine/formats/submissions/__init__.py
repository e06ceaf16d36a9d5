"""Reports for the AAVSO, ExoClock, ETD, the MPC and TFOP."""
