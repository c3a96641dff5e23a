import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Kafka's own transactional producer. Each input line is begin, commit, abort, or "topic value". */
public class Transactions {
    public static void main(String[] args) throws Exception {
        Map<String, Object> settings =
            Map.of("bootstrap.servers", args[0], "transactional.id", args[1], "compression.type", "zstd");
        var lines = new BufferedReader(new InputStreamReader(System.in));
        try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
            producer.initTransactions();
            for (String line; (line = lines.readLine()) != null; ) {
                switch (line) {
                    case "begin" -> producer.beginTransaction();
                    case "commit" -> producer.commitTransaction();
                    case "abort" -> {
                        // Without this, the records would be dropped before they reached the log.
                        producer.flush();
                        producer.abortTransaction();
                    }
                    default -> {
                        String[] parts = line.split(" ", 2);
                        producer.send(new ProducerRecord<>(parts[0], parts[1]));
                    }
                }
            }
        }
    }
}
