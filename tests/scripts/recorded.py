import json
from pathlib import Path

HERE = Path(__file__).parent
LAVAAN = json.loads((HERE / "lavaan.json").read_text())
MODELS = json.loads((HERE / "models.json").read_text())
