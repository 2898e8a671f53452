"""The scheduler: `PatchScheme`, its parts, and how it starts a run."""

from eqfree.scheme.patch_scheme import PatchScheme, parts_of, variant

__all__ = ["PatchScheme", "parts_of", "variant"]
