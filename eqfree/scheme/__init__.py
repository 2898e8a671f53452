"""The scheduler: `PatchScheme`, its parts, and how it starts a run."""

from eqfree.scheme.patch_scheme import PatchScheme, in_real_parts, parts_of, variant

__all__ = ["PatchScheme", "in_real_parts", "parts_of", "variant"]
