"""Sweeps, timelines and expectations as pure state machines: the controller feeds them frames and asks what is next."""

from testbed.experiment.expectations import Verdict, judge
from testbed.experiment.sweep import Point, PointResult, Sweep, check_resumable
from testbed.experiment.timeline import Timeline

__all__ = ["Point", "PointResult", "Sweep", "Timeline", "Verdict", "check_resumable", "judge"]
