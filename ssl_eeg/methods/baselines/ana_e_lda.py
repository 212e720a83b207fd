"""Linear discriminant analysis on the code of a frozen Ana-E."""

from ssl_eeg.methods.ana_e_code import CodeMethod, CodeOptions
from ssl_eeg.methods.discriminant import DiscriminantMethod


class AnaELda(CodeMethod, DiscriminantMethod):
    Options = CodeOptions
