"""What a tariff charges for a run of the pumps. It knows no hydraulics and no solver."""

from .bill import Bill, bill_of

__all__ = ["Bill", "bill_of"]
