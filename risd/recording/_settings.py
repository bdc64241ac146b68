"""The `[recording]` table of the configuration."""

from typing import Self

from pydantic import Field, model_validator

from risd.common import Number, Settings, SettingsPath


class RecordingSettings(Settings):
    directory: SettingsPath
    max_file_mb: Number = Field(default=64, ge=0.01)
    max_total_mb: Number = Field(default=1024, ge=0.02)

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.max_total_mb < 2 * self.max_file_mb:
            raise ValueError(
                f"max_total_mb must be at least twice max_file_mb, which is {self.max_file_mb:g}"
            )
        return self
