"""The keys in Redis. Each docstring gives the type of the value, if it is no plain string, and its contents.

A user's text comes last in a key, so it cannot make one key out of another. The names are stored, so a few
keep a word that the code no longer uses.
"""

from dataclasses import dataclass

UNSEEN = "first"
"""The generation of a topic whose id the leader has yet to note: see `Keys.generation`.

The topic's first real generation begins with this word too, and no later one does.
"""


def was_set_back(generation: str) -> bool:
    """Whether a topic in this generation has ever had its offsets set back.

    If so, a partition may lack a stored offset although Redis has lost nothing.
    """
    return bool(generation) and not generation.startswith(UNSEEN)


@dataclass(frozen=True)
class Keys:
    """The keys of one installation, which all begin with its `kafka.group`."""

    group: str

    @property
    def state(self) -> str:
        """JSON: clocks, cursors and versions. Every step of the join is guarded by it.

        The name can never change: a release that found nothing here would start afresh over the rest.
        """
        return f"{self.group}:ledger"

    @property
    def settings(self) -> str:
        """A digest of the configuration in force. A worker with another may not store events."""
        return f"{self.group}:settings"

    @property
    def lease(self) -> str:
        """The worker that runs the join. It saves work, and no guarantee rests on it."""
        return f"{self.group}:lease"

    @property
    def inbox(self) -> str:
        """List: batches of facts that the join has not taken in yet."""
        return f"{self.group}:inbox"

    @property
    def patients(self) -> str:
        """Hash: from a pseudonym to the patient's head, which has their latest facts and lists the chunks."""
        return f"{self.group}:patients"

    @property
    def chunks(self) -> str:
        """Hash: from a pseudonym and a number to some of that patient's older facts, compressed."""
        return f"{self.group}:chunks"

    @property
    def event_ids(self) -> str:
        """Hash: from the pseudonym of an event id to that of the patient who holds the event."""
        return f"{self.group}:event-ids"

    @property
    def merges(self) -> str:
        """Hash: from the pseudonym of a merged id to a lower one of the same patient. It never expires."""
        return f"{self.group}:merges"

    @property
    def stays(self) -> str:
        """Hash: from the pseudonym of a stay to those of its patients, while some events name only a stay."""
        return f"{self.group}:stays"

    @property
    def stay_times(self) -> str:
        """Sorted set: those stays, by the time of the latest event that said whose they are."""
        return f"{self.group}:stay-times"

    @property
    def spellings(self) -> str:
        """Hash: from the key of a feature to the text of its categories that several patients have had."""
        return f"{self.group}:spellings"

    @property
    def expiry(self) -> str:
        """Sorted set: patients, by when they are next to be pruned."""
        return f"{self.group}:expiry"

    @property
    def feed_counts(self) -> str:
        """List: counts of each feed's records by the hour, which add up to the account of its health."""
        return f"{self.group}:feed-counts"

    @property
    def ends(self) -> str:
        """JSON: by topic and partition, the end offset that the brokers gave when they were last asked."""
        return f"{self.group}:ends"

    @property
    def limits(self) -> str:
        """JSON: by topic and partition, the offset up to which workers may read for now."""
        return f"{self.group}:limits"

    @property
    def liveness(self) -> str:
        """JSON: when the workers last showed that they can work."""
        return f"{self.group}:pulse"

    @property
    def alarms(self) -> str:
        """List: the outbox of alarms."""
        return f"{self.group}:outbox:alarms"

    @property
    def alarm_steps(self) -> str:
        """List: the outbox of alarms' steps, which is apart so that a missing topic delays no alarm."""
        return f"{self.group}:outbox:alarm-steps"

    @property
    def dead_letters(self) -> str:
        """List: the outbox of dead letters."""
        return f"{self.group}:outbox:dead-letters"

    def worker(self, client_id: str) -> str:
        """An empty value, which expires, for each worker that uses this Redis. See `kafka/roll.py`."""
        return f"{self.group}:worker:{client_id}"

    def waiting(self, feed: str) -> str:
        """Sorted set: blocks of a feed's events whose hour is not complete, by the hour of their earliest."""
        return f"{self.group}:waiting:{feed}"

    def loads(self, feed: str) -> str:
        """How many events each pseudonym had on a feed in the last day, and the busiest in the last weeks."""
        return f"{self.group}:loads:{feed}"

    def offset(self, topic: str, partition: int) -> str:
        """The offset of the next record of this partition that is to be stored."""
        return f"{self.group}:offset:{partition}:{topic}"

    def trail(self, topic: str, partition: int) -> str:
        """JSON: the last times before that offset, which date the partition's records that have none."""
        return f"{self.group}:trail:{partition}:{topic}"

    def generation(self, topic: str) -> str:
        """A word that changes when the topic's offsets are set back, so that no earlier fetch is stored.

        The first one is random too, since a worker may still hold records from before Redis was emptied.
        """
        return f"{self.group}:generation:{topic}"

    def predictions(self, model: int) -> str:
        """Sorted set: a model's predictions that open episodes which may not have closed, by time."""
        return f"{self.group}:predictions:{model:016x}"

    def followed(self, monitor: str) -> str:
        """Sorted set: a continuous monitor's patients, by the earliest time that it may yet chart of them."""
        return f"{self.group}:followed:{monitor}"

    def definition(self, monitor: str) -> str:
        """JSON: the settings under which a monitor's state was made."""
        return f"{self.group}:definition:{monitor}"

    def checkpoint(self, monitor: str) -> str:
        """A monitor's whole state, bootstrap included."""
        return f"{self.group}:checkpoint:{monitor}"

    def log(self, monitor: str) -> str:
        """List: the episodes that a monitor has taken since its checkpoint."""
        return f"{self.group}:log:{monitor}"

    def journal(self, monitor: str) -> str:
        """List: an earlier checkpoint of a monitor, and all that it has been given since."""
        return f"{self.group}:journal:{monitor}"

    def status(self, monitor: str) -> str:
        """JSON: what a monitor knows of itself, so that readers need not load its chart."""
        return f"{self.group}:status:{monitor}"

    def before_results(self, monitor: str) -> str:
        """JSON: what a monitor's status showed before the upgrade to format 7, and results cannot give."""
        return f"{self.group}:before-results:{monitor}"

    def points(self, monitor: str) -> str:
        """List: a monitor's chart points, oldest first."""
        return f"{self.group}:points:{monitor}"

    def score_history(self, monitor: str) -> str:
        """Hash: from the number of a block of days to a monitor's scores in it, counted by day."""
        return f"{self.group}:trace:{monitor}"

    def feature_history(self, monitor: str) -> str:
        """Hash: from the number of a day to the sums of a monitor's features on it."""
        return f"{self.group}:feature-history:{monitor}"

    def feature_days(self, monitor: str) -> str:
        """Sorted set: the numbers of those days."""
        return f"{self.group}:feature-days:{monitor}"

    def results(self, monitor: str) -> str:
        """Hash: from a `BlockEntry` to that sealed block of a monitor's results."""
        return f"{self.group}:results:{monitor}"

    def results_index(self, monitor: str) -> str:
        """Sorted set: the entries of those blocks, by the second of their earliest opening."""
        return f"{self.group}:results-index:{monitor}"

    def results_tail(self, monitor: str) -> str:
        """List: small blocks of a monitor's latest final results, which have yet to be sealed."""
        return f"{self.group}:results-tail:{monitor}"

    def unfinished_results(self, monitor: str) -> str:
        """A block of all of a monitor's results that are not final."""
        return f"{self.group}:results-unfinished:{monitor}"

    def history(self, monitor: str) -> str:
        """List: what operators have done to a monitor, oldest first."""
        return f"{self.group}:history:{monitor}"
