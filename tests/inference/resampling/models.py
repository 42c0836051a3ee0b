import numpy as np

import semsyntax as ss

THREE = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
TWO = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6"
ONE = "f =~ x4 + x5 + x6 + x1"
MIMIC = "f =~ x4 + x5 + x6\nf ~ ageyr + x1"
MEDIATION = "x4 ~ a*x1\nx5 ~ b*x4 + c*x1\nab := a*b"
H = ss.datasets.holzinger_swineford()
HOLES = H.assign(x5=H.x5.mask(np.arange(len(H)) % 5 == 0))
ORDINAL = H.assign(**{name: np.digitize(H[name], H[name].quantile([0.3, 0.7])) for name in ("x1", "x4", "x5", "x6")})
DESIGN = H.assign(w=1 + np.arange(len(H)) % 3, room=np.arange(len(H)) // 7)
