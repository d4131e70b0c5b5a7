from . import philox as philox
from . import variates as variates
