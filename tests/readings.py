"""From a file's raw readings to its observations."""

from deformtasks.site.config import Config
from deformtasks.survey.preparation import prepare
from deformtasks.survey.setting import Setting


def prepared(survey):
    return prepare("epoch", [("f", survey)], Setting(), Config())
