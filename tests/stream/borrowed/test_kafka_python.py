"""What `stream/borrowed/kafka_python.py` assumes of kafka-python."""

import pytest
from kafka import KafkaAdminClient, errors

from calwatch.stream.borrowed.kafka_python import AdminClient

pytestmark = pytest.mark.usefixtures("apache_kafka")

UNNAMED_OPERATION = 30


def told_of_a_new_operation(client_class):
    """The class, as if its brokers allowed an operation of some later Kafka."""

    class Told(client_class):
        def _process_acl_operations(self, described):
            described["authorized_operations"] = {
                *(described.get("authorized_operations") or ()),
                UNNAMED_OPERATION,
            }
            return super()._process_acl_operations(described)

    return Told


@pytest.mark.parametrize(
    "describe",
    [
        lambda admin, site: admin.describe_topics([site.topics["alarms"]])[0],
        lambda admin, site: admin.describe_cluster(),
        lambda admin, site: site.eventually(lambda: described_group(admin, site.group)),
    ],
    ids=["topic", "cluster", "group"],
)
def test_every_description_names_its_allowed_operations_in_one_method(site, describe):
    """Assumes `_process_acl_operations`: it gets the operations as numbers, and fails on one that is new.

    If only the first half fails, kafka-python has mended this, and the override can go.
    """
    plain = told_of_a_new_operation(KafkaAdminClient)(bootstrap_servers=site.kafka.address)
    with plain, pytest.raises(ValueError, match=str(UNNAMED_OPERATION)):
        describe(plain, site)

    with told_of_a_new_operation(AdminClient)(bootstrap_servers=site.kafka.address) as mended:
        assert isinstance(describe(mended, site)["authorized_operations"], list)
        assert "READ" in mended.describe_topics([site.topics["alarms"]])[0]["authorized_operations"]


def described_group(admin, name):
    try:
        return admin.describe_groups([name])[name]
    except errors.CoordinatorNotAvailableError:
        return None


def test_the_admin_client_can_send_a_request_of_ours_to_a_chosen_broker(site):
    """Assumes `_manager.run`, `_manager.send`, and the fields of OffsetForLeaderEpoch and of its answer."""
    topic = site.topics["alarms"]
    site.send_all("alarms", [b"1", b"2", b"3"])
    (partition,) = site.partitions("alarms")
    leader = partition["leader_id"]
    epoch = partition["leader_epoch"]

    with AdminClient(bootstrap_servers=site.kafka.address) as admin:
        assert admin.end_of_epoch(topic, 0, epoch, leader=leader) == 3
        assert admin.end_of_epoch(topic, 0, epoch + 1, leader=leader) is None
        with pytest.raises(errors.UnknownTopicOrPartitionError):
            admin.end_of_epoch(topic, 7, epoch, leader=leader)
