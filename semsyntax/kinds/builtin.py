"""The built-in kinds of data and of model, registered as anyone else's would be."""

from semsyntax.kinds.composites.device import Composites
from semsyntax.kinds.correlations.device import Correlations
from semsyntax.kinds.downweighted import Downweighted
from semsyntax.kinds.exploratory import Exploratory
from semsyntax.kinds.incomplete import FullInformation, TwoStage
from semsyntax.kinds.incomplete.auxiliary import Auxiliaries
from semsyntax.kinds.moderated import ModeratedParameters
from semsyntax.kinds.ordinal import Ordinal
from semsyntax.kinds.products import LatentProducts
from semsyntax.kinds.twolevel import TwoLevel
from semsyntax.options.bounds import Bounds
from semsyntax.options.registry import DEVICES, KINDS
from semsyntax.options.start_values import StartValues

# Where two claim one request, the refusal says that the later is not implemented with the earlier.
for kind in (TwoLevel, Ordinal, FullInformation, TwoStage, Downweighted, LatentProducts, ModeratedParameters):
    KINDS.add(kind.name, kind)

for device in (Exploratory, Composites, Correlations, Auxiliaries, Bounds, StartValues):
    DEVICES.add(device.name, device)
