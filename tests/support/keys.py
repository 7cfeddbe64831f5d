"""The keys that a mission file or a scenario may have."""


def dotted_keys(annotation, prefix=""):
    if isinstance(annotation, type) and hasattr(annotation, "model_fields"):
        for name, field in annotation.model_fields.items():
            yield (key := prefix + (field.alias or name))
            yield from dotted_keys(field.annotation, f"{key}.")
    for argument in getattr(annotation, "__args__", ()):
        yield from dotted_keys(argument, prefix)
