# The public interface. Editors and type checkers read this file, and so does `__init__.py`.
from .api.benchmark import benchmark as benchmark
from .api.demo import demo as demo
from .api.estimators import Classifier as Classifier
from .api.estimators import Embedder as Embedder
from .api.explain import explain as explain
from .api.export import export as export
from .api.finetune import finetune as finetune
from .api.inspect import inspect as inspect
from .api.load_encoder import load_encoder as load_encoder
from .api.predict import predict as predict
from .api.prepare import prepare as prepare
from .api.pretrain import pretrain as pretrain
from .api.publish import publish as publish
from .api.stream import stream as stream
from .errors import InputError as InputError

__version__: str
