"""What the lessons and their teacher need: checks, quick charts, and campaigns with a hidden answer."""

from fluxnb.course.charts import Explorer, chart
from fluxnb.course.checks import check
from fluxnb.course.classroom import answer_key, hand_out, mark, practice_campaign

__all__ = ["Explorer", "answer_key", "chart", "check", "hand_out", "mark", "practice_campaign"]
