"""What a rule or a model says that it can do."""


def declares(thing: object, ability: str) -> bool:
    """Whether the object, or its very class, sets this to True.

    A parent's word does not count, because it cannot know what a subclass adds.
    """
    own = getattr(thing, "__dict__", {})
    return own.get(ability, vars(type(thing)).get(ability)) is True
