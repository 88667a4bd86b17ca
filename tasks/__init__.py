"""One retryable task for each stage: read tables, call the core, write tables in one transaction."""

import os
import sys

# Prefect and Great Expectations read these when they are imported, so they are set first.
os.environ.update(
    DO_NOT_TRACK="1",
    GX_ANALYTICS_ENABLED="false",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT="false",
)

# A user's own flow may have imported Prefect first, and then it has read them already.
if _context := sys.modules.get("prefect.context"):
    for _settings in (_context.GLOBAL_SETTINGS_CONTEXT.settings, _context.get_settings_context().settings):
        _settings.server.analytics_enabled = False
        _settings.cloud.enable_orchestration_telemetry = False
        _settings.telemetry.enable_resource_metrics = False
