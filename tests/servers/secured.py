"""Kafka and Redis as a hospital runs them: behind TLS, logins and access rules."""

from pathlib import Path

import trustme
from cryptography.hazmat.primitives import serialization

from calwatch.cli.demo.embedded import HOST, free_port
from tests.servers.apache_kafka import ApacheKafka
from tests.servers.local_redis import LocalRedis

PASSWORD = "kafka-secret-7f3a"
KEY_PASSWORD = "key-secret-91bc"
USER = "calwatch"
# The name in a client certificate is the user's name.
_NAME_FROM_CERTIFICATE = "RULE:.*CN=([^,]*).*/$1/"


class Certificates:
    """A new authority, with a certificate for the servers on loopback and one for the user."""

    def __init__(self, folder):
        folder = Path(folder)
        self.ca, self.server, self.client, self.client_key = (
            folder / f"{name}.pem" for name in ("ca", "server", "client", "client-key")
        )
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca)
        server, client = authority.issue_cert(HOST), authority.issue_cert(USER, common_name=USER)
        self.server.write_bytes(
            _pkcs8(server, serialization.NoEncryption()) + server.cert_chain_pems[0].bytes()
        )
        client.cert_chain_pems[0].write_to_path(self.client)
        self.client_key.write_bytes(
            _pkcs8(client, serialization.BestAvailableEncryption(KEY_PASSWORD.encode()))
        )

    @property
    def trust(self):
        """A `tls` block that checks the server."""
        return {"ca_file": str(self.ca)}

    @property
    def mutual(self):
        """A `tls` block that also shows the user's certificate."""
        identity = {"cert_file": str(self.client), "key_file": str(self.client_key)}
        return {**self.trust, **identity, "key_password": KEY_PASSWORD}


def _pkcs8(certificate, encryption):
    """The private key in the one PEM form that Kafka reads."""
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)


def secured_kafka(folder, certificates, closed_address):
    """A broker on which `USER` may do only what ACLs allow. Clients without a name may do anything.

    Its listeners are TLS, MUTUAL (client certificates), LOGIN (PLAIN or SCRAM over TLS), CLEAR
    (SCRAM-SHA-512 without TLS) and ASTRAY, which sends its clients on to `closed_address`.
    """
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    plain = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
    return ApacheKafka(
        folder,
        listeners={
            "TLS": "SSL",
            "MUTUAL": "SSL",
            "LOGIN": "SASL_SSL",
            "CLEAR": "SASL_PLAINTEXT",
            "ASTRAY": "PLAINTEXT",
        },
        advertised={"ASTRAY": closed_address},
        settings={
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": certificates.server,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": certificates.ca,
            "ssl.principal.mapping.rules": _NAME_FROM_CERTIFICATE,
            "listener.name.mutual.ssl.client.auth": "required",
            "listener.name.login.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.login.plain.sasl.jaas.config": plain,
            "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.login.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.clear.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.clear.scram-sha-512.sasl.jaas.config": scram,
        },
        format_args=[
            f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)
        ],
    )


class SecuredRedis(LocalRedis):
    """`tls_url` asks for a client certificate and a login. `url` is the tests' own way in."""

    def __init__(self, folder, certificates):
        port = free_port()
        files = {"cert": certificates.server, "key": certificates.server, "ca-cert": certificates.ca}
        tls = [part for name, path in files.items() for part in (f"--tls-{name}-file", path)]
        super().__init__(folder, "--tls-port", port, *tls, "--requirepass", "administrator")
        self.url = f"redis://:administrator@{self.address}/0"
        self.tls_url = f"rediss://{HOST}:{port}/0"
