"""Grants a site the permissions that docs/recipes/security.md lists, so that it cannot go stale."""

import re
from pathlib import Path

from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from tests.servers import eventually
from tests.servers.secured import USER

PAGE = (Path(__file__).parents[2] / "docs/recipes/security.md").read_text()
(REDIS_RULE,) = re.findall(r"^ACL SETUSER calwatch (.+)$", PAGE, re.MULTILINE)
REDIS_PASSWORD = "redis-secret-52de"


def allow_in_kafka(site, command):
    """Returns the ACLs, as does `allow`."""
    rows = re.findall(rf"^\| `{command}` \| `(\w+)` \| (.+) \|$", PAGE, re.MULTILINE)
    assert rows
    return [acl for operation, names in rows for acl in allow(site, operation, re.findall(r"`(\w+)`", names))]


def allow(site, operation, resources):
    def pattern(resource):
        if resource == "group":
            return ResourcePattern(ResourceType.GROUP, site.group)
        topics = site.topics | {"alarm_steps": site.config.kafka.topics.steps}
        return ResourcePattern(ResourceType.TOPIC, topics[resource])

    acls = [
        ACL(f"User:{USER}", "*", ACLOperation[operation.upper()], ACLPermissionType.ALLOW, pattern(resource))
        for resource in resources
    ]
    assert not site.admin.create_acls(acls)["failed"]
    eventually(lambda: all(site.admin.describe_acls(acl)[0] for acl in acls), "the ACLs to apply")
    return acls


def revoke(site, acls):
    site.admin.delete_acls(acls)
    eventually(lambda: not any(site.admin.describe_acls(acl)[0] for acl in acls), "the ACLs to go")


def allow_in_redis(site):
    rule = REDIS_RULE.replace("PASSWORD", REDIS_PASSWORD).replace("~calwatch:", f"~{site.group}:")
    site.redis.execute_command("ACL", "SETUSER", USER, "reset", *rule.split())
    site.redis.acl_log_reset()
