"""The categories of rbdsp's warnings, so that a host can filter them."""


class RbdspWarning(UserWarning):
    """The base of every warning that rbdsp gives.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=rbdsp.RbdspWarning):
    ...     warnings.warn("not shown", rbdsp.ConfigurationWarning)
    """


class ConfigurationWarning(RbdspWarning):
    """The system, the pilots or an option is allowed, but will not give what was probably meant.

    Examples
    --------
    >>> issubclass(rbdsp.ConfigurationWarning, rbdsp.RbdspWarning)
    True
    """


class HardwareWarning(RbdspWarning):
    """The samples show a fault of the radio or of its cabling.

    Examples
    --------
    >>> issubclass(rbdsp.HardwareWarning, rbdsp.RbdspWarning)
    True
    """
