"""`python -m tests.chaos.mutants NAME run ...`: riocpd with one safeguard taken out, which the harness must notice."""

import sys
import uuid

from worker.cli import main
from worker.runtime import transactions
from worker.state import keys


def without_fencing():
    """Each producer gets a transactional id of its own, so that none shuts out an earlier one."""
    producer = transactions.AIOKafkaProducer
    transactions.AIOKafkaProducer = lambda **options: producer(**options | {"transactional_id": str(uuid.uuid4())})


def without_offset_skipping():
    """A key forgets which rows its stored state has taken."""
    decode_key = keys.decode_key

    def forgetful(value):
        header, state = decode_key(value)
        header.marks = []
        return header, state

    keys.decode_key = forgetful


if __name__ == "__main__":
    {mutate.__name__: mutate for mutate in (without_fencing, without_offset_skipping)}[sys.argv.pop(1)]()
    main()
