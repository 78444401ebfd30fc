"""Prefect's settings, as environment variables.

Prefect reads its settings when it is imported, and the processes of scheduled runs
inherit them. So they go into `os.environ`, before anything imports Prefect.
"""

from __future__ import annotations

import os
from pathlib import Path

from deformtasks.alarms.connection import (
    USERS_NO_PROXY,
    forget_stale_certificates,
    users_no_proxy,
)

_PRIVACY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
}
# We report errors ourselves, without tracebacks. The run's log in Prefect has them all.
_QUIET_CONSOLE = {
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
}
_SERVER = {
    # Relative to the server's own folder. Its clean-up deletes old runs, so it must
    # never open another database.
    "PREFECT_SERVER_DATABASE_CONNECTION_URL": "sqlite+aiosqlite:///prefect.db",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "true",
    "PREFECT_LOGGING_LEVEL": "WARNING",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "500",
    # Prefect cuts this to whole seconds, and at zero its recorder spins on a core.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
}


def set_defaults() -> None:
    """Turn telemetry off, and keep Prefect quiet unless the user set its log level."""
    forget_stale_certificates()  # importing Prefect loads them
    defaults = dict(_PRIVACY)
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        defaults |= _QUIET_CONSOLE
    for name, value in defaults.items():
        os.environ.setdefault(name, value)


def forget_other_servers(home: Path) -> None:
    """Drop the user's Prefect settings, which describe another server and database.

    The logging settings are kept, and so is PREFECT_SERVER_API_AUTH_STRING, the
    password for a local server. `home` becomes Prefect's folder, where it looks for
    profiles.
    """
    password = os.environ.get("PREFECT_SERVER_API_AUTH_STRING")
    for name in list(os.environ):
        setting = name.upper()  # Prefect takes either case
        if setting.startswith("PREFECT_") and not setting.startswith(
            "PREFECT_LOGGING_"
        ):
            del os.environ[name]
    if password:
        os.environ["PREFECT_SERVER_API_AUTH_STRING"] = password
        os.environ["PREFECT_API_AUTH_STRING"] = password
    os.environ["PREFECT_HOME"] = str(home)
    os.environ["PREFECT_PROFILES_PATH"] = str(home / "profiles.toml")


def connect_directly() -> None:
    """Make Prefect ignore proxies, for a server on this machine.

    Its client fails at once on a proxy that it cannot use, even where it needs none.
    The webhook and the messages still use the user's proxy settings.
    """
    os.environ[USERS_NO_PROXY] = users_no_proxy()
    os.environ["NO_PROXY"] = os.environ["no_proxy"] = "*"


def of_server(home: Path, origin: str, lasting: bool) -> dict[str, str]:
    """Return this process's environment, plus the settings of our own server.

    `origin` is its address, such as `http://127.0.0.1:4200`. A `lasting` server also
    runs schedules and shows Prefect's pages.
    """
    return {
        **os.environ,
        **_SERVER,
        "PREFECT_API_URL": f"{origin}/api",
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": origin,
        "PREFECT_SERVER_UI_ENABLED": str(lasting),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": str(lasting),
    }
