# The public interface. Editors and type checkers read this file, and so does `__init__.py`.
from .api.benchmark import benchmark as benchmark
from .api.checks import check_plugin as check_plugin
from .api.demo import demo as demo
from .api.embed import embed as embed
from .api.embedder import Embedder as Embedder
from .api.estimators import Classifier as Classifier
from .api.estimators import Regressor as Regressor
from .api.evaluate import evaluate as evaluate
from .api.explain import explain as explain
from .api.export import export as export
from .api.finetune import finetune as finetune
from .api.inspect import inspect as inspect
from .api.load_encoder import load_encoder as load_encoder
from .api.predict import predict as predict
from .api.predictor import Predictor as Predictor
from .api.prepare import prepare as prepare
from .api.pretrain import pretrain as pretrain
from .api.publish import publish as publish
from .api.select import select as select
from .api.stream import stream as stream
from .data.io.readers.base import Reader as Reader
from .data.trials import Trials as Trials
from .errors import InputError as InputError
from .methods.base import Method as Method
from .models.encoder import Encoder as Encoder
from .pretraining.objective import Objective as Objective
from .settings.section import Options as Options

__version__: str
