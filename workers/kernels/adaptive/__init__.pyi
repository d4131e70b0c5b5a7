from . import covers as covers
from . import following as following
from . import rules as rules
