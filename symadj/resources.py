"""Find the folders that ship with the package."""

from pathlib import Path


def shipped_folder(name: str) -> Path:
    """A wheel carries `templates` and `examples` inside the package; a checkout keeps them at its top level."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
