"""What a metric measures, as far as the words in its name tell."""

import re
from functools import lru_cache

_RUNTIME = re.compile(
    r"(node|windows|system|process|container|go|jvm|c?python|nodejs|v8js|dotnet|promhttp|scrape|otelcol)[._]"
)
_WORK = re.compile(r"req|call|quer|message|job|task|transaction|order|command|rpc|http|handled|duration|latency", re.I)
_DELAY = re.compile(r"duration|latency|response_?time", re.I)
_SIZE = re.compile(r"size|bytes", re.I)
_FAILURE = re.compile(
    r"error|fail|exception|timeouts?(?![a-z])|timed_?out|reject|drop|panic|crash|(?<![a-z])(errs?|oom)(?![a-z])"
    r'|(code|status)="5(\d\d|xx)"',
    re.I,
)
_WORD_BREAK = re.compile(r"[^a-z]+")
_LEVEL_WORDS = re.compile(
    r"mem|memory|memstats|heap|rss|slab|used|free|avail|available|usage|utili[sz]ation|inuse|percent|pct|ratio|size"
    r"|depth|length|lag|backlog|pending|queued|active|open|current|temp|temperature|threads|goroutines"
)
_EVENT_WORDS = re.compile(
    r"total|cpu|(up)?time|ticks|\w*faults?|pg\w+|\w*allocs|frees|hits|misses|evict\w*|fail\w*|err\w*"
)


@lru_cache(maxsize=4096)
def is_of_runtime(name: str) -> bool:
    """Of a host, a process or an agent, and not of the service's own work."""
    return _RUNTIME.match(name) is not None


def may_count_requests(name: str) -> bool:
    """Sizes carry the labels of their requests too, but would only repeat what durations and counts say."""
    return not is_of_runtime(name) and not _SIZE.search(name)


def is_work(name: str) -> bool:
    return may_count_requests(name) and _WORK.search(name) is not None


@lru_cache(maxsize=4096)
def is_failure(name: str) -> bool:
    return _FAILURE.search(name) is not None


def is_symptom(name: str) -> bool:
    """Whether a service's users feel a change of this metric of a sample: its traffic, errors and delays."""
    is_delay = _DELAY.search(name) is not None and not is_of_runtime(name)
    return is_delay or is_failure(name) or (is_work(name) and ":rate" in name)


@lru_cache(maxsize=4096)
def is_level(name: str) -> bool:
    """An amount in use. It may rise for hours, as in a leak, and is still no counter."""
    words = _WORD_BREAK.split(name.lower())
    return any(map(_LEVEL_WORDS.fullmatch, words)) and not any(map(_EVENT_WORDS.fullmatch, words))
