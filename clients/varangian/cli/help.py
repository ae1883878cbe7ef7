"""Groups a command's flags by their job in ``--help``, with a newcomer's first."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

from varangian.settings.privacy import PrivacySettings
from varangian.settings.reading import ReadSettings

GROUPS = {
    "To start with": "data label model script workers rounds out help",
    "Data": "test_data site site_test_data server_examples split shard test_shard",
    "Reading files": " ".join(name for name in ReadSettings.model_fields if name != "label"),
    "The model": "init loss metric collate lora class_weight device autocast threads",
    "Training": "algorithm optimizer step_size batch_size batch_growth momentum weight_decay "
    "warmup_steps max_grad_norm inner_steps inner_batch_size local_steps smoothness seed "
    "evaluate_every keep_best patience resume",
    "Defence": "rule alpha trust exclude ensemble distil prune clip_radius deviation_bound delta",
    "Attacks, to test it": "byzantine attack red_team",
    "The site's own model and terms": "fine_tune policy audit_log",
    "Privacy": " ".join(PrivacySettings.model_fields),
    "The network": "server listen kit insecure name proxy wire sparse_share min_workers deadline "
    "in_process",
    "Records": "json tensorboard mlflow log_format metrics_listen health_listen",
}
_GROUP_OF = {name: title for title, names in GROUPS.items() for name in names.split()}
_PLACES = {name: place for place, name in enumerate(_GROUP_OF)}
_OTHERS = "Other options"


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups = defaultdict(list)
        for each in sorted(self.get_params(ctx), key=lambda each: _PLACES.get(_flag(each), 0)):
            if record := each.get_help_record(ctx):
                is_flag = each.param_type_name == "option"
                title = _GROUP_OF.get(_flag(each), _OTHERS) if is_flag else "Arguments"
                groups[title].append(record)
        for title in ("Arguments", *GROUPS, _OTHERS):
            if groups[title]:
                with formatter.section(title):
                    formatter.write_dl(groups[title])


def _flag(parameter: Any) -> str:
    """Not its ``name``, which for ``--help`` depends on the version of Click."""
    return str(max(parameter.opts, key=len)).lstrip("-").replace("-", "_")
