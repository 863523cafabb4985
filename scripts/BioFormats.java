// Prints what Bio-Formats sees in a float32 image, and writes its planes as raw TCZYX.
// compare_readers.py runs it.

import java.io.*;
import java.nio.*;
import loci.formats.*;
import loci.formats.meta.IMetadata;
import ome.units.UNITS;
import ome.units.quantity.*;

public class BioFormats {
    static double micrometres(Length size) {
        return size == null ? 0 : size.value(UNITS.MICROMETER).doubleValue();
    }

    public static void main(String[] arguments) throws Exception {
        loci.common.DebugTools.setRootLevel("OFF");
        IMetadata about = MetadataTools.createOMEXMLMetadata();
        IFormatReader reader = new ChannelSeparator(new ImageReader());
        reader.setMetadataStore(about);
        reader.setId(arguments[0]);
        ByteOrder order = reader.isLittleEndian() ? ByteOrder.LITTLE_ENDIAN : ByteOrder.BIG_ENDIAN;
        try (DataOutputStream raw = new DataOutputStream(new FileOutputStream(arguments[1]))) {
            for (int t = 0; t < reader.getSizeT(); t++)
                for (int c = 0; c < reader.getSizeC(); c++)
                    for (int z = 0; z < reader.getSizeZ(); z++) {
                        byte[] plane = reader.openBytes(reader.getIndex(z, c, t));
                        FloatBuffer values = ByteBuffer.wrap(plane).order(order).asFloatBuffer();
                        while (values.hasRemaining()) raw.writeFloat(values.get());
                    }
        }
        PrintStream out = new PrintStream(System.out, true, "UTF-8");
        Time step = about.getPixelsTimeIncrement(0);
        out.printf("SEEN\n%d %d %d %d %d\n", reader.getSizeT(), reader.getSizeC(),
            reader.getSizeZ(), reader.getSizeY(), reader.getSizeX());
        out.printf("%s %s %s %s\n", step == null ? 0 : step.value(UNITS.SECOND),
            micrometres(about.getPixelsPhysicalSizeZ(0)),
            micrometres(about.getPixelsPhysicalSizeY(0)),
            micrometres(about.getPixelsPhysicalSizeX(0)));
        for (int c = 0; c < about.getChannelCount(0); c++) out.println(about.getChannelName(0, c));
    }
}
