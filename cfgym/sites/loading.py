from dataclasses import dataclass
from cfgym.checks import *
@dataclass(frozen=True, kw_only=True)
class SiteOptions(Settings):
    split: str | None = setting(None, optional(one_of("train","test","all")), "")
    def load(self, site): return site
FILE_OPTIONS=("path_loss",)
save_site=None
